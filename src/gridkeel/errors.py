"""The one error that users are meant to see, and the wording that messages share."""

import difflib
import re
from collections.abc import Iterable

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff\ufffe\uffff]")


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


def printable(text: str) -> str:
    """Return text without the control codes that would steer a terminal or end a line."""
    return _CONTROL.sub("?", text)


def printable_lines(text: str) -> str:
    """Return `printable` of each line of a message."""
    return "\n".join(map(printable, text.split("\n")))


def lacks_extra(who: str, extra: str) -> InputError:
    return InputError(f"{who} needs gridkeel's `{extra}` extra. Install it: pip install 'gridkeel[{extra}]'")
