"""Columns that hold the rise of a meter reading beside them. They show that a row's time ends its interval."""

import numpy as np

from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text.serials import plain_numbers
from gridkeel.timeseries.timeline import Floats, Ints

_MOST_COLUMNS = 40
_FEWEST_RISES = 3


def meter_rises(table: TextTable, order: Ints, time_columns: list[int]) -> dict[int, int]:
    """For each column that is a meter's rise since the row before, that meter's column. `order` sorts by time."""
    numeric = [at for at in range(len(table.names)) if at not in time_columns and table.kind(at) == "number"]
    if len(numeric) < 2:
        return {}
    values = {column: plain_numbers(table.cells(column))[order] for column in numeric[:_MOST_COLUMNS]}
    rises = {column: np.diff(each) for column, each in values.items()}
    meters = [at for at, rise in rises.items() if sum(rise > 0) >= max(_FEWEST_RISES, 20 * sum(rise < 0))]
    return {
        column: meter
        for meter in meters
        for column, own in values.items()
        if column != meter and _follows(own[1:], rises[meter]) and not _follows(own[:-1], rises[meter])
    }


def _follows(values: Floats, rises: Floats) -> bool:
    """Whether values are proportional to rises, as they are in another unit or behind a current transformer."""
    both = np.isfinite(values) & (rises > 0)
    if both.sum() < _FEWEST_RISES:
        return False
    ratios = values[both] / rises[both]
    usual = np.median(ratios)
    return bool(usual > 0 and np.mean(np.abs(ratios - usual) <= 0.03 * usual) > 0.8)
