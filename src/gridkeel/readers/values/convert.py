"""From a file's own unit to the one that a key wants."""

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.text.units import MeasurementUnit
from gridkeel.readers.text.words import ENERGY, says
from gridkeel.readers.values.file_series import FileSeries
from gridkeel.readers.values.meters import differenced
from gridkeel.timeseries.resampling import Readings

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
    start_s, end_s = (np.round(edges_s).astype(np.int64) for edges_s in (series.start_s, series.end_s))
    lasting = end_s > start_s
    start_s, end_s, values = start_s[lasting], end_s[lasting], series.values[lasting]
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
        values = values * unit.factor + unit.offset
        if power := _POWER_OF_HOURS.get((unit.base, wanted)):
            values = values * ((end_s - start_s) / 3600) ** power
        if unit.currencies and currency.upper() not in unit.currencies:
            money = unit.currencies[0] if len(unit.currencies) == 1 else unit.text
            notes.append(
                f"{series.place}: is in {money}, but the site is in {currency}. `scale` sets an exchange rate."
            )
    return Readings(start_s, end_s, values, (*series.notes, *notes))
