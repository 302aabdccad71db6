"""Errors that ask one question and name its choices, so that `init` can answer them or pass them on."""

from collections.abc import Sequence

from gridkeel.errors import InputError


def listed(choices: Sequence[str], most: int = 30) -> str:
    return ", ".join(choices[:most]) + (", …" if len(choices) > most else "")


class Overlap(InputError):
    """Raised where two different values claim one time."""


class SeveralTables(InputError):
    """Raised where a file holds several tables, which `sheet` tells apart."""

    choices: list[str]

    @classmethod
    def among(cls, file: str, sheets: Sequence[str]) -> "SeveralTables":
        error = cls(f"{file}: holds several tables. Set `sheet` to one of: {listed(sheets)}.")
        error.choices = list(sheets)
        return error
