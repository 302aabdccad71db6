"""The one error that users are meant to see."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. Each of its problems names the file, the place and the remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


def suggest(word: object, known: Iterable[str], most: int = 40) -> str:
    """A remedy for an unknown name: the nearest known one, and the list."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word)[:100], names, n=1)
    listed = ", ".join(names[:most]) + (", …" if len(names) > most else "")
    return (f"Did you mean '{nearest[0]}'? " if nearest else "") + f"Known: {listed}."
