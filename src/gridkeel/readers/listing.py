"""A table that is not a series over time: a battery's curves, a list of vehicles' visits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text.cells import text_of
from gridkeel.readers.text.stamps import DateOrder, parse_stamps
from gridkeel.readers.text.zones import zone_in
from gridkeel.readers.time.clock import offsets_at
from gridkeel.readers.time.date_order import Clues, settle_days
from gridkeel.timeseries.timeline import DAY_S, Floats


@dataclass(frozen=True)
class RecordTable:
    """Columns by name, in any letter case. Empty cells and words such as `n/a` give NaN; other flaws are errors."""

    table: TextTable
    timezone: str

    @property
    def names(self) -> tuple[str, ...]:
        return self.table.names

    def __len__(self) -> int:
        return len(self.table)

    def place(self, row: int) -> str:
        """The file and line of a row, for messages."""
        return self.table.place(row)

    def where(self, wanted: Mapping[str, str | Sequence[str]]) -> RecordTable:
        return RecordTable(self.table.where(wanted), self.timezone)

    def texts(self, name: str) -> list[str]:
        return [text_of(cell) for cell in self.table.cells(self.table.find(name))]

    def numbers(self, name: str) -> Floats:
        column = self.table.find(name)
        numbers = self.table.numbers(column)
        self._refuse(column, numbers.unreadable, "is not a number. Correct it")
        return numbers.values

    def seconds(self, name: str, date_order: DateOrder | None = None) -> Floats:
        """Times in UTC seconds. One without an offset is on the site's clock; of a repeated hour it is the first."""
        table, column = self.table, self.table.find(name)
        cells, stated = table.cells(column), zone_in(name)
        stamps, _ = parse_stamps(cells)
        clues = Clues(table.place, lambda row: table.text(column, row), self.timezone, table.separator == ";")
        wall_s = settle_days(stamps, date_order, clues)[0] * DAY_S + np.where(np.isnan(stamps.second), 0, stamps.second)
        known = np.isfinite(wall_s)
        flawed = [row for row in np.flatnonzero(~known).tolist() if any(map(str.isdigit, text_of(cells[row])))]
        self._refuse(column, flawed, "is not a date and time. Write it like 2024-06-01 17:00")
        offsets_s, unstated = stamps.offset_s, known & np.isnan(stamps.offset_s)
        if unstated.any():
            offsets_s[unstated] = offsets_at(wall_s[unstated], stated.name if stated else self.timezone)
        return wall_s - offsets_s

    def _refuse(self, column: int, rows: Sequence[int] | np.ndarray, problem: str) -> None:
        if len(rows):
            raise InputError(f"{self.place(rows[0])}: '{self.table.text(column, rows[0])}' {problem}.")


def without_blank_rows(table: TextTable) -> TextTable:
    return table.take(np.any([table.cells(column) != b"" for column in range(len(table.names))], axis=0))
