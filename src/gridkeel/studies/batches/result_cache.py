"""A folder of finished cases, from which an interrupted run resumes."""

import hashlib
import json
import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from gridkeel.errors import InputError
from gridkeel.writing import write_text

FORMAT_VERSION = 1
Stamps = dict[str, list[int] | None]  # by path: the size and the time of the last change


def stamps_of(paths: Iterable[Path | str]) -> Stamps:
    stamps: Stamps = {}
    for path in paths:
        try:
            found = Path(path).stat()
            stamps[str(Path(path).absolute())] = [found.st_size, found.st_mtime_ns]
        except OSError:
            stamps[str(path)] = None
    return stamps


def digest(*asked: object) -> str:
    return hashlib.sha256(repr((_release(), *asked)).encode(errors="replace")).hexdigest()[:24]


@cache
def _release() -> str:
    from importlib.metadata import version

    return version("gridkeel")


class ResultCache:
    """One JSON file for each case. It counts while the question and the files that it was made from are unchanged."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder)
        if self.folder is None:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            is_writable = os.access(self.folder, os.W_OK)
        except (OSError, ValueError):
            is_writable = False
        if not is_writable:
            raise InputError(f"--out {folder}: cannot be written. Give a folder that may be written to.")

    def get(self, name: str, asked: str) -> Any:
        """The result, or None if it has to be made."""
        if self.folder is None:
            return None
        try:
            kept = json.loads((self.folder / f"{name}.json").read_bytes())
            is_same = kept["version"] == FORMAT_VERSION and kept["asked"] == asked
            # A backtest from before comparable costs cannot be ranked beside a new one.
            is_same &= all("comparable_cost" in run for run in kept["result"].get("policies", {}).values())
            return kept["result"] if is_same and stamps_of(kept["inputs"]) == kept["inputs"] else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def put(self, name: str, asked: str, inputs: Stamps, result: Any) -> None:
        if self.folder is None:
            return
        path = self.folder / f"{name}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        kept = {"version": FORMAT_VERSION, "asked": asked, "inputs": inputs, "result": result}
        write_text(path, json.dumps(kept, default=lambda value: value.tolist()))
