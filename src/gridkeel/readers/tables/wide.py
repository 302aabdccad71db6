"""Tables with a row or a column for each day, turned into a row for each interval."""

import re
from dataclasses import replace
from functools import cache

import numpy as np

from gridkeel.readers.tables.table import TextTable, kind_of
from gridkeel.readers.text.cells import Cells, cells_of
from gridkeel.readers.text.stamps import parse_stamps
from gridkeel.readers.text.units import parse_unit, unit_in
from gridkeel.readers.text.words import END, HOUR, PERIOD, says

_FEWEST_INTERVALS = 23
_NUMBERED = re.compile(r"(?P<word>\D*?)[ _]?(?P<number>\d{1,3}[abx*]?)", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?(?: ?(?:-|–|to) ?\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)?", re.I)


def lengthened(table: TextTable) -> TextTable:
    """The table itself, unless its header runs through the times of a day, or through days."""
    timed = {column: label for column, name in enumerate(table.names) if (label := _time_in(name))}
    if len(timed) > 1:
        dated = parse_stamps(cells_of(timed.values()))[0].day.all()
        if dated or len(timed) >= _FEWEST_INTERVALS:
            first = table.names[min(timed)]
            return _melted(table, timed, "date" if dated else "time ending" if says(first, END) else "time")
    numbered, word = _numbered(table)
    if numbered and not _has_times_of_day(table, numbered):
        return _melted(table, numbered, f"{word} period" if len(numbered) > 25 else f"{word} hour")
    return table


def _time_in(name: str) -> str:
    if kind_of(name) == "time":
        return name
    clock = _CLOCK.search(name)
    return clock[0] if clock else ""


def _numbered(table: TextTable) -> tuple[dict[int, str], str]:
    """Columns like 1…24, H1…H24 or `Period 1`…`Period 48`, and the word before their numbers."""
    matches = {column: match for column, name in enumerate(table.names) if (match := _NUMBERED.fullmatch(name))}
    words = [match["word"] for match in matches.values()]
    word = max(set(words), key=words.count, default="")
    numbers = {column: match["number"] for column, match in matches.items() if match["word"] == word}
    fits = not word or says(word, HOUR | PERIOD) or parse_unit(word) or len(word) == 1
    counts_up = len(numbers) >= _FEWEST_INTERVALS and next(iter(numbers.values())).lstrip("0") in ("", "1")
    return (numbers if fits and counts_up else {}), word


def _has_times_of_day(table: TextTable, numbered: dict[int, str]) -> bool:
    """Return whether it has times of day, in which case the numbered columns are so many meters."""
    others = [column for column in range(len(table.names)) if column not in numbered and table.kind(column) == "time"]
    return any((parse_stamps(table.sample(column))[0].second > 0).any() for column in others[:1])


def _melted(table: TextTable, labels: dict[int, str], label_name: str) -> TextTable:
    kept = [column for column in range(len(table.names)) if column not in labels]
    kept = [column for column in kept if table.kind(column) != "number" or _is_whole(table, column)]
    values = np.stack([table.cells(column) for column in labels], axis=1)
    by_day = label_name == "date"
    row, label = np.nonzero(values.T != b"")[::-1] if by_day else np.nonzero(values != b"")
    if label_name.startswith("time"):  # blank cells stay, to show the step
        row, label = np.divmod(np.arange(values.size), len(labels))

    @cache
    def cells(column: int) -> Cells:
        if column < len(kept):
            return table.cells(kept[column])[row]
        return cells_of(labels.values())[label] if column == len(kept) else values[row, label]

    unit = unit_in(table.label(min(labels)))
    return replace(
        table,
        names=(*(table.names[column] for column in kept), label_name.strip(), "value"),
        rows=np.arange(len(row)),
        cut=lambda column, rows: cells(column)[rows],
        locate=lambda at: f"{table.place(row[at])}, column {table.names[list(labels)[label[at]]]}",
        captions=(*[""] * (len(kept) + 1), f"[{unit.text}]" if unit else ""),
        value_column=len(kept) + 1,
    )


def _is_whole(table: TextTable, column: int) -> bool:
    """Return whether numbers are whole: those may be dates or name a meter, and others are a day's totals."""
    return bool(np.strings.isdigit(table.sample(column)).all())
