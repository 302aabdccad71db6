"""A table of text, and the way numbers are worded, for terminals and pages alike."""

from collections.abc import Sequence
from dataclasses import dataclass

_UNITS = {"kwh": "kWh", "kw": "kW", "kg": "kg", "c": "°C", "h": "h", "kh": "K·h", "percent": "%", "pu": "pu"}


@dataclass
class Table:
    """The first column names the row; the others are aligned as numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    text_columns: int = 1


def number(value: float | None, decimals: int = 2) -> str:
    return "–" if value is None else f"{round(value, decimals) + 0.0:,.{decimals}f}"


def percent(share: float | None) -> str:
    return "–" if share is None else f"{round(share, 2) + 0.0:.0%}"


def label(key: str) -> str:
    """Return a key as words: `lost_load_kwh` reads as `lost load (kWh)`."""
    key = key.replace("self_sufficiency", "self-sufficiency")
    stem, _, last = key.rpartition("_")
    return f"{stem.replace('_', ' ')} ({_UNITS[last]})" if stem and last in _UNITS else key.replace("_", " ")


def titled(key: str) -> str:
    words = label(key)
    return words[0].upper() + words[1:]
