"""Which of a file's tables are meant, and which tables of several files are one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from gridkeel.errors import InputError, suggest
from gridkeel.readers.questions import SeveralTables
from gridkeel.readers.selection import Selection
from gridkeel.readers.tables.context import units_around, zone_around
from gridkeel.readers.tables.side_by_side import split_side_by_side
from gridkeel.readers.tables.table import TextTable, kind_of, stacked
from gridkeel.readers.tables.wide import lengthened
from gridkeel.readers.text.cells import Cells, cells_of
from gridkeel.readers.text.words import folded
from gridkeel.readers.time.columns import find_time_columns
from gridkeel.timeseries.timeline import Ints


def named_sheets(tables: list[TextTable], sheet: str | None, file: str) -> list[TextTable]:
    if sheet is None:
        return tables
    found = [table for table in tables if _is_named(table, sheet)]
    if not found:
        known = [name for table in tables for name in table.sheets]
        raise InputError(
            f"{file}: has no sheet '{sheet}'. " + (suggest(sheet, known) if known else "Leave out `sheet`.")
        )
    return found


def _is_named(table: TextTable, sheet: str) -> bool:
    """Whether it is that sheet, or one of several tables on it."""
    return any(folded(sheet) in (name, name.rpartition("/table")[0]) for name in map(folded, table.sheets))


def laid_out(tables: list[TextTable], keys: Selection, file: str, *, splits: bool = True) -> list[TextTable]:
    """The tables that `sheet` allows, each with a row for each interval and one set of times."""
    if splits and not keys.time_column:
        tables = [part for table in tables for part in split_side_by_side(table)]
    tables = [_with_titles_date(lengthened(table)) for table in named_sheets(tables, keys.sheet, file)]
    return [table for table in tables if len(table)]


def meant_tables(tables: list[TextTable], keys: Selection, file: str) -> list[TextTable]:
    """Those with times and the wanted column. They must be alike, such as a sheet for each month."""
    if not tables:
        raise InputError(f"{file}: holds no values. Check that the export is complete.")
    if len({_names(table) for table in tables}) > 1:
        layouts = {_names(table): table for table in tables}
        suited = [names for names, table in layouts.items() if _suits(table, keys)]
        if len(suited) > 1 and not keys.column:
            raise SeveralTables.among(file, [name for each in tables if _names(each) in suited for name in each.sheets])
        return [table for table in tables if _names(table) in suited] or [max(tables, key=len)]
    return tables


def _with_titles_date(table: TextTable) -> TextTable:
    """Return a day's report with the date from its title: alone in a cell, or after a word like `Date:`."""
    texts = [cell.rpartition(": ")[2] for row in table.context for cell in row if len(cell) < 60]
    dates = {text for text in texts if kind_of(text) == "time" and ":" not in text}
    if len(dates) != 1 or _suits(table, Selection()):
        return table
    date, added = cells_of(dates), len(table.names)

    def cut(column: int, rows: Ints) -> Cells:
        return date.repeat(len(rows)) if column == added else table.cut(column, rows)

    return replace(
        table, names=(*table.names, "date in the title"), captions=table.captions and (*table.captions, ""), cut=cut
    )


def _names(table: TextTable) -> tuple[str, ...]:
    return tuple(map(folded, table.names))


def _suits(table: TextTable, keys: Selection) -> bool:
    try:
        find_time_columns(table, keys.time_column)
        for name in filter(None, [keys.column, *keys.where]):
            table.find(name)
    except InputError:
        return False
    return True


def stacks(tables: Sequence[TextTable]) -> list[TextTable]:
    """Stack tables that are alike, so that all their dates and steps are judged together."""
    if len(tables) == 1:
        return list(tables)
    alike = defaultdict(list)
    for table in tables:
        around = (tuple(units_around(table)), zone_around(table))
        alike[_names(table), table.captions, table.separator, around].append(table)
    return [stacked(group) for group in alike.values()]
