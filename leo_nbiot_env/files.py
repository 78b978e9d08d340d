"""Read text as people save it, and write files whole or not at all."""

import codecs
import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from leo_nbiot_env.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: str | os.PathLike[str], limit_mb: int) -> bytes:
    """A file's content. Larger files are refused before they are read."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            oversized = size > limit_mb << 20
            content = b"" if oversized else file.read((size or limit_mb << 20) + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if oversized or len(content) > limit_mb << 20:
        raise InputError(f"{path}: is larger than the limit of {limit_mb} MB")
    return content


def _encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    head = content[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return (encoding,)
    return "utf-8", "cp1252", "latin-1"


def decode(content: bytes) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError("is not a text file (it holds NUL bytes). Export it as plain text")


def read_text(path: str | Path, limit_mb: int) -> str:
    content = read_bytes(path, limit_mb)
    try:
        return decode(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name, or remove it first")


def write_atomically(
    path: str | Path, content: bytes | str | Iterable[str], *, overwrite: bool = False
) -> Path:
    """Write a file under a temporary name, flush it to disk, and only then give it its own.

    A long text can come in parts.
    """
    path = Path(path)
    if not overwrite:
        refuse_existing(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with open(draft, "xb") as file:
            for part in [content] if isinstance(content, bytes | str) else content:
                file.write(part.encode() if isinstance(part, str) else part)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
    return path
