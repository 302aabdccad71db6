"""From a file's own unit to the one that a key wants."""

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.tables.table import BLOCK_ROWS
from gridkeel.readers.text.units import MeasurementUnit
from gridkeel.readers.text.words import ENERGY, says
from gridkeel.readers.values.file_series import FileSeries
from gridkeel.readers.values.meters import differenced
from gridkeel.timeseries.resampling import Readings
from gridkeel.timeseries.timeline import Floats, Ints

# By which power of an interval's hours a value is multiplied, to get from one unit to another.
_POWER_OF_HOURS = {
    ("kWh", "kW"): -1,
    ("kW", "kWh"): 1,
    ("Wh/m2", "W/m2"): -1,
    ("currency/kWh", "currency/kW/h"): 0,
    ("currency/kW/h", "currency/kWh"): 0,
}


def can_convert(unit: MeasurementUnit, wanted: str) -> bool:
    return unit.base == wanted or (unit.base, wanted) in _POWER_OF_HOURS


def _whole_seconds(start_s: Floats, end_s: Floats) -> tuple[Ints, Ints]:
    """Return the edges rounded. Intervals without gaps share one array of them."""
    is_unbroken = len(start_s) > 0 and np.array_equal(start_s[1:], end_s[:-1])
    edges_s = np.empty(len(start_s) + 1 if is_unbroken else 2 * len(start_s), dtype=np.int64)
    starts, ends = edges_s[: len(start_s)], edges_s[len(edges_s) - len(end_s) :]
    return np.rint(start_s, out=starts, casting="unsafe"), np.rint(end_s, out=ends, casting="unsafe")


def to_readings(series: FileSeries, wanted: str, currency: str) -> Readings:
    """Return readings in the `wanted` unit, or as it is if that is empty."""
    unit, notes = series.unit, []
    if series.is_meter and wanted:
        series = differenced(series)
        if unit is None:
            unit = MeasurementUnit("kWh", "kWh")
            notes.append(f"{series.place}: names no unit, so the meter is taken to count kWh. `unit` settles it.")
    elif series.is_meter:
        raise InputError(f"{series.place}: is a running total, which this key cannot use. Set `cumulative: false`.")
    start_s, end_s, values = *_whole_seconds(series.start_s, series.end_s), series.values
    if not (lasting := end_s > start_s).all():
        start_s, end_s, values = start_s[lasting], end_s[lasting], values[lasting]
    if not len(values):
        raise InputError(f"{series.place}: has no interval with a usable value. Export a longer period.")
    if not unit and wanted == "kW" and says(series.column, ENERGY) and (end_s - start_s != 3600).any():
        notes.append(f"{series.place}: names no unit, and is taken as kW. If it is energy, set `unit: kWh`.")
    if unit and wanted:
        if not can_convert(unit, wanted):
            raise InputError(
                f"{series.place}: is in {unit.text}, but this key needs {wanted.replace('currency', currency)}. "
                "Set `column` to another one, or `unit` if the header is wrong."
            )
        power = _POWER_OF_HOURS.get((unit.base, wanted), 0)
        if power or (unit.factor, unit.offset) != (1, 0):
            values = values * unit.factor
            values += unit.offset
        for first in range(0, len(values) if power else 0, BLOCK_ROWS):
            rows = slice(first, first + BLOCK_ROWS)
            values[rows] *= ((end_s[rows] - start_s[rows]) / 3600) ** power
        if unit.currencies and currency.upper() not in unit.currencies:
            money = unit.currencies[0] if len(unit.currencies) == 1 else unit.text
            notes.append(
                f"{series.place}: is in {money}, but the site is in {currency}. `scale` sets an exchange rate."
            )
    return Readings(start_s, end_s, values, (*series.notes, *notes))
