"""The files of one evaluation. If it is cut short, the same command may write them again."""

import itertools
import json
import os
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from leo_nbiot_env import InputError
from leo_nbiot_env.files import refuse_existing, write_atomically
from leo_nbiot_experiments.cli import options

_UNFINISHED = ".unfinished"  # names the command, and the files that it has begun


class Output:
    def __init__(self, folder: Path | None, command: list[str | None]) -> None:
        self._given, self._command = folder, command
        self._left: list[str] = []  # by an earlier try of this command
        self._begun: list[str] = []
        with suppress(OSError, ValueError, LookupError, TypeError):
            earlier = json.loads(((folder or Path(os.devnull)) / _UNFINISHED).read_bytes())
            self._left = earlier["files"] if earlier["command"] == command else []

    @cached_property
    def folder(self) -> Path:
        """By default no other evaluation has it, not even one that ends in the same second."""
        stem, numbers = time.strftime("evaluate-%Y%m%d-%H%M%S"), itertools.count(1)
        while not self._given:
            number = next(numbers)
            with suppress(FileExistsError):
                folder = options.OUTPUT / (stem if number == 1 else f"{stem}-{number}")
                folder.mkdir(parents=True)
                return folder
        return self._given

    def was_left(self, path: Path) -> bool:
        return os.path.abspath(path) in self._left

    def check(self, path: Path) -> None:
        """Refuse, before anything runs, a file that could not be written."""
        if not self.was_left(path):
            refuse_existing(path)
        parent = next(folder for folder in path.absolute().parents if folder.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(
                f"cannot write {path}: {parent} is not a folder that can be written to"
            )

    def claim(self, path: Path) -> Path:
        """Note that a file is about to be written, and remove what an earlier try left of it."""
        if self.was_left(path):
            path.unlink(missing_ok=True)
        refuse_existing(path)
        self._begun.append(os.path.abspath(path))
        record = {"command": self._command, "files": self._left + self._begun}
        write_atomically(self.folder / _UNFINISHED, json.dumps(record), overwrite=True)
        return path

    def write(self, path: Path, text: str) -> None:
        """Write results, but never in place of others: an agent's file may have changed."""
        if path.exists() and path.read_bytes() != text.encode():
            refuse_existing(path)
        write_atomically(self.claim(path), text)

    def finish(self) -> None:
        if self._begun:
            for draft in self.folder.glob(".*.????????.part") if self._left else ():
                draft.unlink()
            (self.folder / _UNFINISHED).unlink()
