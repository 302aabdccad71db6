"""Files that are no series over time: a tariff from the Utility Rate Database, and a list of charging sessions."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.listing import RecordTable
from gridkeel.readers.source import Files
from gridkeel.readers.text import words
from gridkeel.readers.text.units import unit_in
from gridkeel.readers.text.words import says, vocabulary
from gridkeel.timeseries.resampling import Readings
from gridkeel.timeseries.timeline import Floats

_URDB = re.compile(rb'"(energy|demand|flat_?demand)_?(rate_?)?stru(cture|x)"', re.IGNORECASE)
_MOST_BYTES = 20_000_000  # neither kind is larger
_DEPARTURE = words.END | vocabulary("depart departure out stop stopped disconnect disconnected unplugged finished left")
_ARRIVAL = words.START | words.TIME | vocabulary("arrive arrival in started connect connected plugged created")
_DRIVER = vocabulary("user driver rfid card")


def _is_small(file: str) -> bool:
    path = Path(file).expanduser()
    return path.is_file() and path.stat().st_size <= _MOST_BYTES


def is_urdb(file: str) -> bool:
    try:
        return _is_small(file) and bool(_URDB.search(Path(file).expanduser().read_bytes().replace(b"\0", b"")))
    except (OSError, ValueError, RuntimeError):  # the survey says what is wrong
        return False


@dataclass(frozen=True)
class Sessions:
    """A charger's log. `keys` are those of `visits` in a site file."""

    keys: dict[str, Any]
    arrive_s: Floats
    depart_s: Floats
    energy_kwh: Floats

    @property
    def charger_kw(self) -> float:
        """The least usual rating that nearly all sessions could have charged with."""
        needed_kw = np.quantile(self.energy_kwh / (self.depart_s - self.arrive_s) * 3600, 0.98)
        return next((rating for rating in (3.7, 7.4, 11, 22, 50, 150) if rating >= needed_kw), 350)

    def are_inside(self, load: Readings) -> bool | None:
        """Whether a load holds this charging already. None if they have no time in common."""
        covered = (self.arrive_s >= load.start_s[0]) & (self.depart_s <= load.end_s[-1])
        if not covered.any():
            return None
        total_kwh = np.append(0, np.cumsum(load.values * (load.end_s - load.start_s))) / 3600
        first = np.searchsorted(load.end_s, self.arrive_s[covered], side="right")
        stop = np.searchsorted(load.start_s, self.depart_s[covered])
        return bool(np.mean(total_kwh[stop] - total_kwh[first] >= 0.9 * self.energy_kwh[covered]) > 0.95)


def sessions_in(files: Files, file: str, **keys: Any) -> Sessions | None:
    """The sessions in a file whose rows have a start, an end and an energy, and last as long as they like."""
    try:
        return _sessions(files.table(file), file, keys) if _is_small(file) else None
    except (InputError, OSError, ValueError, RuntimeError):  # the survey says what is wrong
        return None


def _sessions(listing: RecordTable, file: str, keys: dict[str, Any]) -> Sessions | None:
    table, names = listing.table, listing.names
    energies = [
        name
        for column, name in enumerate(names)
        if table.kind(column) == "number"
        and ((unit := unit_in(table.label(column))) or says(name, words.ENERGY))
        and (not unit or unit.base == "kWh")
        and not says(name, words.METER | words.START | words.END)
    ]
    timed = [
        name
        for column, name in enumerate(names)
        if table.kind(column) == "time" or (table.kind(column) == "number" and says(name, _ARRIVAL | _DEPARTURE))
        if name not in energies and not says(name, words.LENGTH | words.METER)
    ]
    ends = [name for name in timed if says(name, _DEPARTURE)]
    starts = [name for name in timed if name not in ends]
    if not (energies and ends and starts):
        return None
    arrive, depart = (_one_time(listing, columns) for columns in (starts, ends))
    arrive_s, depart_s = listing.on_clock(keys.get("timezone")).seconds(
        arrive, depart, date_order=keys.get("date_order")
    )
    energy_kwh = listing.quantities(energies[0], "kWh", keys.get("unit"))
    whole = (depart_s > arrive_s) & np.isfinite(energy_kwh)
    lengths = np.unique((depart_s - arrive_s)[whole], return_counts=True)[1]
    follow = np.isin(np.round(depart_s[whole] / 120), np.round(arrive_s[whole] / 120))
    if whole.sum() < 3 or lengths.max() > 0.5 * whole.sum() or follow.mean() > 0.5:
        return None
    drivers = next(({"driver": name} for name in names if says(name, _DRIVER)), {})
    found = {"file": file, "arrive": arrive, "depart": depart, "energy_kwh": energies[0], **drivers, **keys}
    return Sessions(found, arrive_s[whole], depart_s[whole], energy_kwh[whole])


def _one_time(listing: RecordTable, names: list[str]) -> str | list[str]:
    """Return the first column or, if that is a date beside a clock time, both."""
    first, *others = (listing.texts(name)[0] for name in names[:2])
    return names[:2] if others and ":" not in first and re.fullmatch(r"\d\d?:\d\d.{0,6}", others[0]) else names[0]
