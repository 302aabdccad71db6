"""Named columns of text, whatever format they came from."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from gridkeel.errors import InputError, suggest
from gridkeel.readers.text.cells import Cells, Shape, cells_of, groups, shape_of, shapes, text_of
from gridkeel.readers.text.numbers import Numbers, match_number, parse_numbers, proven_marks
from gridkeel.readers.text.stamps import match_time
from gridkeel.readers.text.words import TIME, folded, says
from gridkeel.timeseries.timeline import Ints

Kind = Literal["empty", "number", "time", "word"]

BLOCK_ROWS = 250_000  # are parsed at a time, to bound the memory
_SAMPLE_ROWS = 120


def kind_of(text: str) -> Kind:
    return _kind_of_shape(shape_of(text))


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> Kind:
    if not shape:
        return "empty"
    if "0" not in shape:
        return "word"
    return "number" if match_number(shape) else "time" if match_time(shape) else "word"


def spread(count: int, most: int = _SAMPLE_ROWS) -> Ints:
    """Some rows from all over a table: in runs, so that they do not keep hitting the same hour or series."""
    if count <= most:
        return np.arange(count)
    return (np.linspace(0, count - 6, most // 6).astype(np.int64)[:, None] + np.arange(6)).ravel()


@dataclass(frozen=True, eq=False)
class TextTable:
    """The rows below a header. `cut(column, rows)` gives cells, and `locate(row)` their place in the file."""

    name: str
    names: tuple[str, ...]
    rows: Ints
    cut: Callable[[int, Ints], Cells]
    locate: Callable[[int], str]
    captions: tuple[str, ...] = ()  # for each column, what further header rows say of it, such as its unit
    context: tuple[tuple[str, ...], ...] = ()  # the rows above and below: titles, settings, legends
    separator: str = ""
    sheets: tuple[str, ...] = ()
    value_column: int | None = None  # where the layout leaves no doubt
    _samples: dict[int, Cells] = field(default_factory=dict, init=False)

    @classmethod
    def of_columns(cls, name: str, columns: Mapping[str, Sequence[str]], item: str = "record") -> TextTable:
        cells = [cells_of(column) for column in columns.values()]
        rows = np.arange(len(cells[0]))
        return cls(
            name, tuple(columns), rows, lambda at, rows: cells[at][rows], lambda row: f"{name}, {item} {row + 1}"
        )

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self, column: int) -> Cells:
        return self.cut(column, self.rows)

    def text(self, column: int, row: int) -> str:
        return text_of(self.cut(column, self.rows[[row]])[0])

    def place(self, row: int) -> str:
        return self.locate(int(self.rows[row]))

    def label(self, column: int) -> str:
        """All that the header says of a column."""
        return f"{self.names[column]} {self.captions[column] if self.captions else ''}".strip()

    def take(self, rows: np.ndarray | slice) -> TextTable:
        return replace(self, rows=self.rows[rows])

    def sample(self, column: int) -> Cells:
        """Some of a column's cells that are not empty."""
        if column not in self._samples:
            cells = self.cut(column, self.rows[spread(len(self))])
            self._samples[column] = cells[cells != b""]
        return self._samples[column]

    def kind(self, column: int) -> Kind:
        """What a column mostly holds. Words for missing values do not count against its numbers."""
        kinds = [kind_of(text) for cell in self.sample(column) if re.search(r"\d", text := text_of(cell))]
        if not kinds:
            return "word" if len(self.sample(column)) else "empty"
        return max(("time", "number", "word"), key=kinds.count)

    def find(self, name: str) -> int:
        """A column by its name: as written, or else apart from case, spacing, its unit, or mangled accents."""
        for simplify in _SPELLINGS:
            wanted = simplify(name)
            found = [column for column, known in enumerate(self.names) if wanted and simplify(known) == wanted]
            if len(found) == 1:
                return found[0]
        raise InputError(f"{self.name}: has no column '{name}'. {suggest(name, self.names)}")

    def where(self, wanted: Mapping[str, str | Sequence[str]]) -> TextTable:
        """The rows in which each named column holds the value, or one of the values."""
        table = self
        for name, values in wanted.items():
            found = {text_of(cell): rows for cell, rows in groups(table.cells(table.find(name)))}
            choices = [values] if isinstance(values, str) else values
            kept = [rows for value in choices for rows in _rows_holding(value, found)]
            if not kept:
                remedy = suggest(choices[0] if choices else "", found)
                raise InputError(f"{self.name}: `where` finds no row with {name} = {' or '.join(choices)}. {remedy}")
            table = table.take(np.unique(np.concatenate(kept)))
        return table

    def numbers(self, column: int, decimal: str | None = None) -> Numbers:
        notes: list[str] = []
        values, suffixes, unreadable = np.empty(len(self)), [], [np.empty(0, dtype=np.int64)]
        for first in range(0, len(self), BLOCK_ROWS):
            rows = slice(first, first + BLOCK_ROWS)
            settle = partial(self._settle_mark, notes, first)
            block = parse_numbers(self.cut(column, self.rows[rows]), settle, decimal)
            values[rows] = block.values
            suffixes += [(text, own + first) for text, own in block.suffixes]
            unreadable.append(block.unreadable + first)
        return Numbers(values, suffixes, np.concatenate(unreadable), tuple(notes[:1]))

    def _settle_mark(self, notes: list[str], first: int, shape: Shape, beside_hundreds: bool) -> str:
        """The decimal mark of a column that holds only the likes of `1,250`, from the rest of the file."""
        written = "," if "," in shape.text else "."
        if (self.separator, written) == ("", "."):  # a workbook's or JSON's own numbers
            return written
        numeric = [column for column in range(len(self.names)) if self.kind(column) == "number"]
        numeric = [column for column in numeric if not says(self.names[column], TIME)]  # 17.00 may be a clock time
        proven = proven_marks(found for column in numeric for found in shapes(self.sample(column)))
        if len(proven) == 1:
            return proven.pop()
        if self.separator in ("", ",") and (written == "." or beside_hundreds):
            return "."
        doubt = f"{self.place(first + shape.rows[0])}: '{shape.example}' "
        doubt += "could have a decimal mark or a thousands separator."
        if beside_hundreds or (written == "," and self.separator != ";"):
            raise InputError(f"{doubt} Set `decimal` to '.' or ','.")
        notes.append(f"{doubt} It is taken as a decimal mark; `decimal` settles it.")
        return written


_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    folded,
    lambda name: re.sub(r"[-.,:;()\[\]]", "", folded(name)),
    lambda name: folded(re.sub(r"^(\w+\.)+(?=[A-Za-z])", "", name)),  # the last part of a path in JSON
    lambda name: re.sub(r"[^ -~]+", "?", folded(name)) if re.search("[A-Za-z]", name) else "",
)


def _rows_holding(value: str, found: dict[str, Ints]) -> list[Ints]:
    if value in found:
        return [found[value]]
    return [rows for text, rows in found.items() if _bare(text) == _bare(value)]


def _bare(text: str) -> str:
    """A label without the marks and zeros that spreadsheets add and remove."""
    return re.sub(r"""^(?:="|')?(?:0+(?=\d+"?$))?|(?:(?<=\d)\.0+)?"?$""", "", folded(text))


def stacked(tables: Sequence[TextTable]) -> TextTable:
    """Tables with the same columns, one below the other."""
    if len(tables) == 1:
        return tables[0]
    firsts = np.cumsum([0, *map(len, tables)])

    def cut(column: int, rows: Ints) -> Cells:
        parts = zip(tables, firsts, np.split(rows, np.searchsorted(rows, firsts[1:-1])), strict=False)
        return np.concatenate([table.cut(column, table.rows[own - first]) for table, first, own in parts])

    def locate(row: int) -> str:
        part = int(np.searchsorted(firsts, row, side="right")) - 1
        return tables[part].place(row - firsts[part])

    names = list(dict.fromkeys(table.name for table in tables))
    name = names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
    sheets = tuple(sheet for table in tables for sheet in table.sheets)
    return replace(tables[0], name=name, rows=np.arange(firsts[-1]), cut=cut, locate=locate, sheets=sheets)
