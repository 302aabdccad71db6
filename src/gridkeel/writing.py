"""Writes a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from gridkeel.errors import InputError


def check_writable(*paths: Path | None) -> None:
    """Raise InputError before long work if its result could not be written."""
    for path in filter(None, paths):
        if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path}: cannot be written. Give a file in a folder that exists and may be written to.")


@contextmanager
def whole_file(path: Path) -> Iterator[TextIO]:
    """What is written takes the file's place when the block ends. After an error or Ctrl-C, the file is as it was."""
    check_writable(path)
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        with _opened(path) as file:
            yield file
        return
    with replacing(path) as unfinished, _opened(unfinished) as file:
        yield file


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write beside `path`, which takes its place if the block ends well."""
    target = path.resolve()
    unfinished = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        yield unfinished
        if target.exists():
            unfinished.chmod(target.stat().st_mode)
        unfinished.replace(target)
    finally:
        unfinished.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as file:
        file.write(text)


def _opened(path: Path) -> TextIO:
    return path.open("w", encoding="utf-8", errors="backslashreplace", newline="")
