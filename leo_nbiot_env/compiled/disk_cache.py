"""Machine code on disk: a file for each version of a part, which one process at a time writes."""

import itertools
import os
import re
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from leo_nbiot_env.files import write_atomically

VERSIONS_KEPT = 3  # of a part, so that going back to a branch compiles nothing
DAYS_KEPT = 30  # since a file was last used
_OLD_FOLDER = re.compile(r"[\da-f]{16}-numpy.*")  # up to 0.3, one for each state of the source


def _places() -> list[Path]:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    own = Path(__file__).parent.parent / "__pycache__"
    roots = (os.environ.get("NUMBA_CACHE_DIR"), user_cache, own)
    return [Path(root, "leo-nbiot-env") for root in roots if root and os.path.isabs(root)]


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


FOLDER = next(filter(_is_writable, _places()), None)
_READ_ONLY = list(itertools.takewhile(lambda folder: folder != FOLDER, _places()))


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def _paths(part: str, version: str) -> list[Path]:
    """The one that can be written comes first."""
    return [folder / f"{part}.{version}.nbc" for folder in (FOLDER, *_READ_ONLY) if folder]


def has(part: str, version: str) -> bool:
    return any(map(os.path.exists, _paths(part, version)))


def read(part: str, version: str) -> bytes | None:
    """What is damaged counts as absent, so it is compiled and written again."""
    for path in _paths(part, version):
        content = b""
        with suppress(OSError):
            content = path.read_bytes()
            os.utime(path)
        if len(content) > 4 and _checksum(content[:-4]) == content[-4:]:
            return content[:-4]
    return None


def write(part: str, version: str, content: bytes) -> None:
    """A disk that takes no more is done without."""
    if FOLDER:
        with suppress(OSError):
            write_atomically(_paths(part, version)[0], content + _checksum(content), overwrite=True)
        with suppress(OSError):  # another process may be removing the same files
            _remove_old(FOLDER, part)


def _remove_old(folder: Path, part: str) -> None:
    used = {entry.name: entry.stat().st_mtime for entry in os.scandir(folder)}
    newest_first = sorted(used, key=used.__getitem__, reverse=True)
    versions = [name for name in newest_first if name.rsplit(".", 2)[::2] == [part, "nbc"]]
    folders = list(filter(_OLD_FOLDER.fullmatch, newest_first))
    unused = [name for name in used if time.time() - used[name] > DAYS_KEPT * 86_400]
    for name in {*versions[VERSIONS_KEPT:], *folders[1:], *unused}:
        if name in folders:
            shutil.rmtree(folder / name, ignore_errors=True)
        elif name.endswith((".nbc", ".lock", ".part")):
            (folder / name).unlink(missing_ok=True)


@contextmanager
def claim(name: str, patience_s: float = 0) -> Iterator[bool]:
    """Hold a lock among all processes, and say whether it was had in time.

    The system frees it when its holder dies. Where there can be no locks, everyone has it.
    """
    with ExitStack() as held:
        is_free = True
        if FOLDER:
            import filelock  # which a warm start never needs

            try:
                held.enter_context(filelock.FileLock(FOLDER / f"{name}.lock", patience_s))
            except filelock.Timeout:
                is_free = False
            except (OSError, NotImplementedError):
                pass
        yield is_free
