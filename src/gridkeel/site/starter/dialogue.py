"""What the user has said with flags, and the questions that are still open."""

import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import ValidationError

from gridkeel.errors import InputError, suggest
from gridkeel.readers.selection import FileSource, Selection
from gridkeel.readers.text.words import folded

Role = Literal["load", "import", "export", "net", "pv", "wind", "charge", "discharge", "price", "export-price", "none"]
Prompt = Callable[[str, Mapping[str, str], str | None], str]  # question, choices with their meanings, default

_READ_KEYS = [key for key in Selection.model_fields if key != "where"]


@dataclass
class Dialogue:
    """The answers of `--use NAME=ROLE` and `--read [NAME:]KEY=VALUE`. A name is a file's, a column's or a row label."""

    uses: dict[str, Role] = field(default_factory=dict)
    reads: list[tuple[str, str, str]] = field(default_factory=list)
    prompt: Prompt | None = None  # None where nobody can answer
    _seen: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of_flags(cls, uses: Iterable[str], reads: Iterable[str], prompt: Prompt | None = None) -> "Dialogue":
        dialogue = cls(prompt=prompt)
        for text in uses:
            name, _, role = text.rpartition("=")
            if not name or role not in get_args(Role):
                raise InputError(f"--use {text}: write it as NAME=ROLE. {suggest(role, get_args(Role))}")
            dialogue.uses[name.strip()] = role  # type: ignore[assignment]
        for text in reads:
            left, equals, value = text.partition("=")
            name, _, key = left.rpartition(":")
            key = key if key.startswith("where.") else key.replace("-", "_")
            if not equals or not (key in _READ_KEYS or key.startswith("where.")):
                known = suggest(key, [*_READ_KEYS, "where.COLUMN"])
                raise InputError(f"--read {text}: write it as KEY=VALUE or NAME:KEY=VALUE. {known}")
            dialogue.reads.append((name.strip(), key, value.strip()))
        return dialogue

    def role_of(self, names: Iterable[str]) -> Role | None:
        """The role given to the first of some names that has one."""
        given = {folded(name): role for name, role in self.uses.items()}
        return next((given[name] for name in self._note(names) if name in given), None)

    def keyed(self, source: FileSource, names: Iterable[str]) -> FileSource:
        """The source with the keys that were given for any of `names`, or for all files."""
        ours, keys = self._note(names), dict[str, Any](source.model_dump(exclude_defaults=True))
        for name, key, value in self.reads:
            if not name or folded(name) in ours:
                # Several values for one column mean any of them, as for `inspect`.
                values = list(dict.fromkeys(each for *at, each in self.reads if at == [name, key]))
                where = {"where": {**keys.get("where", {}), key[6:]: values if len(values) > 1 else value}}
                keys |= where if key.startswith("where.") else {key: value}
        try:
            return FileSource.model_validate(keys)
        except ValidationError as error:
            raise InputError(*(f"--read {each['loc'][0]}: {each['msg']}." for each in error.errors())) from None

    def refuse_unknown_names(self) -> None:
        for name in filter(None, [*self.uses, *(name for name, _, _ in self.reads)]):
            if folded(name) not in self._seen:
                raise InputError(f"no file, column or row is called '{name}'. {suggest(name, self._seen.values())}")

    def ask(self, question: str, choices: Mapping[str, str], flag: str, default: str | None = None) -> str:
        """The user's choice or, where nobody can answer, the default. `flag` gives it, with CHOICE in its place."""
        if self.prompt:
            return self.prompt(question, choices, default)
        if default is None:
            option, _, value = flag.partition(" ")
            lines = [
                f"  {option} {shlex.quote(choice.join(value.rsplit('CHOICE', 1)))}   {meaning}".rstrip()
                for choice, meaning in choices.items()
            ]
            raise InputError("\n".join([f"{question} Add one of:", *lines]))
        return default

    def _note(self, names: Iterable[str]) -> list[str]:
        spelt = {folded(name): name for name in names if name}
        self._seen |= spelt
        return list(spelt)


def names_of_file(file: str) -> list[str]:
    return [file, Path(file).name]
