"""Where in a file a series is, and reading it in the unit that a key wants.

The readers are imported when a file is first read, so that a site without files does not wait for them.
"""

from __future__ import annotations

import glob
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.memory import reading
from gridkeel.readers.questions import Overlap, SeveralTables
from gridkeel.readers.selection import FileSource
from gridkeel.timeseries.resampling import Readings

if TYPE_CHECKING:
    from gridkeel.readers.listing import RecordTable
    from gridkeel.readers.tables.table import TextTable
    from gridkeel.readers.time.intervals import RowIntervals
    from gridkeel.readers.values.file_series import FileSeries

__all__ = ["FileSource", "Files"]

_MOST_FILES = 5000
_MOST_TABLES_COMPARED = 4
_KEYS_OF_VALUES = {"column", "unit", "decimal", "cumulative", "duplicates", "missing", "plus", "minus"}


@dataclass
class Files:
    """Reads the series of one site. A file that several series share is parsed once."""

    folder: Path
    timezone: str | None
    currency: str
    _tables: dict[tuple[Path, str | None], list[TextTable]] = field(default_factory=dict, repr=False)
    _times: dict[object, list[tuple[TextTable, RowIntervals]]] = field(default_factory=dict, repr=False)
    _layouts: dict[object, dict[str, list[TextTable]]] = field(default_factory=dict, repr=False)
    _others: list[Path] = field(default_factory=list, repr=False)

    @property
    def paths(self) -> list[Path]:
        """The files read so far."""
        return list(dict.fromkeys([*(path for path, _ in self._tables), *self._others]))

    def in_zone(self, timezone: str) -> Files:
        """The same files for a site in another zone. What has been parsed is shared."""
        return replace(self, timezone=timezone, _times={})

    def path_of(self, name: str) -> Path:
        """Return the path of a file that a component reads by itself."""
        self._others.append(self.folder / name)
        return self._others[-1]

    def read(self, source: FileSource, unit: str) -> Readings:
        """The series in `unit`: kW, kWh, currency/kWh, currency/kW/h, kg/kWh, degC, W/m2, m/s, Hz, or '' for any."""
        from gridkeel.readers.values.combine import added
        from gridkeel.readers.values.convert import to_readings

        series = self.as_written(source, unit)
        readings = to_readings(series, unit, self.currency)
        is_meter, place = series.is_meter, series.place
        del series
        for sign, term in source.terms():
            if is_meter and term.cumulative is None and not np.ptp(self.as_written(term, unit).values):
                term = term.model_copy(update={"cumulative": True})  # a register that stood still
            readings = added(readings, self.read(term, unit), sign, place)
        return readings

    def read_runs(self, source: FileSource, issued: str, unit: str) -> Readings:
        """Read a series of several forecast runs. `issued` is the column that says when each row became known."""
        from gridkeel.readers.sheets import laid_out, meant_tables, stacks
        from gridkeel.readers.values.runs import read_runs

        files = self._tables_of(source.file, source.encoding)
        tables = {name: laid_out(each, source, name, splits=False) for name, each in files.items()}
        meant = [table for name, each in tables.items() for table in meant_tables(each, source, name)]
        first, *others = stacks(meant)
        if others:
            raise InputError(f"{others[0].name}: has other columns than {first.name}. With `issued`, give all alike.")
        return read_runs(first.where(source.where), source, issued, self.timezone, unit, self.currency)

    def read_bytes(self, data: bytes, name: str, source: FileSource, unit: str) -> Readings:
        """Read as `read` does, with `data` in place of the source's file. Messages call it `name`."""
        download = _Download(self.folder, self.timezone, self.currency, data=data, name=name)
        return download.read(source.model_copy(update={"file": name}), unit)

    def as_written(self, source: FileSource, wanted: str = "") -> FileSeries:
        """The series in the file's own unit and step."""
        from gridkeel.readers.values.combine import joined
        from gridkeel.readers.values.extract import extract

        try:
            parts = [extract(table, times, source, wanted) for table, times in self.timed_tables(source)]
            return joined(parts, source.duplicates)
        except Overlap:
            first, *others = self._laid_out(source).values()
            if others or len(sheets := list(dict.fromkeys(name for table in first for name in table.sheets))) < 2:
                raise
        return self._one_of(sheets, source, wanted)

    def _one_of(self, sheets: list[str], source: FileSource, wanted: str) -> FileSeries:
        """Of tables with other values for the same times, a meter's net. Anything else is the user's to choose."""
        from gridkeel.readers.values.combine import net_among

        each = [source.model_copy(update={"sheet": sheet}) for sheet in sheets]
        file = next(iter(self._laid_out(source)))
        blocks = [self.as_written(one, wanted) for one in each[:_MOST_TABLES_COMPARED]]
        if (net := net_among(blocks)) is None:
            raise SeveralTables.among(file, sheets)
        note = f"{file}: '{sheets[net]}' is read, since it is the net of the other two tables. `sheet` picks another."
        return replace(blocks[net], notes=(*blocks[net].notes, note))

    def timed_tables(self, source: FileSource) -> list[tuple[TextTable, RowIntervals]]:
        """The rows that a source picks, with their times: one table for each layout among its files."""
        from gridkeel.readers.sheets import meant_tables, stacks
        from gridkeel.readers.time.intervals import read_times

        tables = self._laid_out(source)
        keys = [repr(getattr(source, key)) for key in FileSource.model_fields if key not in _KEYS_OF_VALUES]
        key = (*keys, source.column if any(len(each) > 1 for each in tables.values()) else None)
        if key not in self._times:
            meant = [table for name, each in tables.items() for table in meant_tables(each, source, name)]
            picked = [table.where(source.where) for table in stacks(meant)]
            self._times[key] = [(table, read_times(table, source, self.timezone)) for table in picked]
        return self._times[key]

    def _laid_out(self, source: FileSource) -> dict[str, list[TextTable]]:
        from gridkeel.readers.sheets import laid_out

        key = (repr(source.file), source.encoding, source.sheet, bool(source.time_column))
        if key not in self._layouts:
            files = self._tables_of(source.file, source.encoding)
            self._layouts[key] = {name: laid_out(tables, source, name) for name, tables in files.items()}
        return self._layouts[key]

    def table(self, file: str) -> RecordTable:
        """A file's columns by name, for what is not a series over time."""
        from gridkeel.readers.listing import RecordTable, without_blank_rows
        from gridkeel.readers.sheets import stacks

        first, *others = stacks([table for tables in self._tables_of(file, None).values() for table in tables])
        if others:
            raise InputError(f"{self.folder / file}: holds several tables. Save the one that you need as CSV.")
        return RecordTable(without_blank_rows(first), self.timezone or "UTC")

    def _tables_of(self, files: str | list[str], encoding: str | None) -> dict[str, list[TextTable]]:
        paths = [path for file in ([files] if isinstance(files, str) else files) for path in self._matching(file)]
        if not paths:
            raise InputError("`file` is an empty list. Name at least one file.")
        for path in paths:
            if (path, encoding) not in self._tables:
                self._tables[path, encoding] = _parse(path, str(path), encoding)
        return {str(path): self._tables[path, encoding] for path in paths}

    def _matching(self, file: str) -> list[Path]:
        try:
            path = self.folder / Path(file).expanduser()
            if not path.exists() and "\\" in file:  # written on Windows
                return self._matching(file.replace("\\", "/"))
            if path.exists() or not glob.has_magic(file):
                return [path]
            pattern = str(Path(file).expanduser())
            found = sorted(self.folder / name for name in glob.glob(pattern, root_dir=self.folder))  # noqa: PTH207
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"'{file[:200]}' cannot be a file ({error}). Check the path.") from None
        found = [each for each in found if each.is_file() and not each.name.startswith("~$")]
        if not 0 < len(found) <= _MOST_FILES:
            raise InputError(
                f"{path}: {'too many files match' if found else 'no file matches'} this pattern. Check it."
            )
        return found


@dataclass
class _Download(Files):
    """Files of which one is already in memory."""

    data: bytes = b""
    name: str = ""

    def _tables_of(self, files: str | list[str], encoding: str | None) -> dict[str, list[TextTable]]:
        if files != self.name:
            return super()._tables_of(files, encoding)
        return {self.name: _parse(self.data, self.name, encoding)}


def _parse(content: Path | bytes, name: str, encoding: str | None) -> list[TextTable]:
    from gridkeel.readers.formats import read_tables
    from gridkeel.readers.formats.unpack import read_file

    with reading(name):
        return read_tables(read_file(content) if isinstance(content, Path) else content, name, encoding)
