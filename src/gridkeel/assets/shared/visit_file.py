"""Visits from a charger's log, and what can be learnt from the earlier ones."""

from typing import Literal

import numpy as np
from pydantic import ConfigDict, Field

from gridkeel.assets.shared.visit_patterns import Visit
from gridkeel.errors import InputError
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Settings
from gridkeel.timeseries.timeline import DAY_S, Bools, Floats

WEEK_S = 7 * DAY_S
_SIMILAR_S = 2 * 3600  # arrivals this close on the clock are alike
_REMEMBERED = 60  # visits
_MOST_KWH = 10_000
Columns = str | tuple[str, str]


class VisitFile(Settings):
    """A table with a row for each visit. Its other keys name columns."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    file: str = Field(description="The file, relative to the site file.")
    arrive: Columns = Field("arrive", description="When the car plugged in: a column, or `[date, time]`.")
    depart: Columns = Field(
        "depart", description="When it left; without a date, the next such time. No plan sees this before it happens."
    )
    energy_kwh: str = Field("energy_kwh", description="What it took: in kWh, unless the file or `unit` says otherwise.")
    unit: str | None = Field(None, description="The unit of the energy, such as `Wh`, where the file does not say.")
    timezone: str | None = Field(None, description="The zone of a clock without offsets. Default: the site's.")
    stated_depart: Columns | None = Field(
        None, description="When the driver said it would leave. Default: learnt from earlier visits."
    )
    driver: str | None = Field(None, description="Whose visit it was, so that each driver's habits are learnt.")
    where: dict[str, str | list[str]] = Field({}, description="Picks rows by the value in a column.")
    date_order: Literal["day_first", "month_first", "year_first"] | None = Field(
        None, description="How to read a date like 01/02/24, where the file does not prove it."
    )


class LoggedVisits:
    """The rows of a file, in order of arrival. A visit's key is its place in that order."""

    def __init__(self, source: VisitFile, loading: LoadContext, risk: float) -> None:
        table = loading.files.table(source.file).where(source.where).on_clock(source.timezone)
        columns = filter(None, (source.arrive, source.depart, source.stated_depart))
        arrive_s, depart_s, *stated_s = table.seconds(*columns, date_order=source.date_order)
        need_kwh = table.quantities(source.energy_kwh, "kWh", source.unit)
        for flawed, problem in (
            (depart_s < arrive_s, "the car leaves before it arrives. Correct the row, or swap arrive and depart"),
            (
                (need_kwh < 0) | (need_kwh > _MOST_KWH),
                f"the energy is not within 0 to {_MOST_KWH:,} kWh. Correct it, or set `unit` to Wh",
            ),
        ):
            if flawed.any():
                raise InputError(f"{table.place(int(flawed.argmax()))}: {problem}.")
        whole = np.flatnonzero((depart_s > arrive_s) & np.isfinite(need_kwh))
        if not len(whole):
            raise InputError(
                f"{source.file}: holds no visit with an arrival, a later departure and an energy. Add one."
            )
        if len(whole) < len(table):
            left_out = f"{len(table) - len(whole):,} of {len(table):,} visits"
            loading.notes.append(f"{source.file}: {left_out} lack a time, a length or an energy, and are left out.")
        drivers = table.texts(source.driver) if source.driver else [""] * len(table)
        if repeated := table.repeated_rows():
            loading.notes.append(
                f"{table.place(repeated[0])}: repeats another row ({len(repeated):,} do), and counts as a further "
                "visit. If downloads overlap, remove such rows."
            )
        rows = whole[np.argsort(arrive_s[whole], kind="stable")]
        self.arrive_s, self.depart_s, self.need_kwh = arrive_s[rows], depart_s[rows], need_kwh[rows]
        self._due_s = stated_s[0][rows] if stated_s else np.full(len(rows), np.nan)
        self._drivers = np.unique(drivers, return_inverse=True)[1][rows]
        offsets_s = [loading.timeline.offset_s(int(second)) for second in self.arrive_s]
        self._clock_s, self._risk = (self.arrive_s + offsets_s) % DAY_S, risk

    def during(self, first_s: float, last_s: float) -> list[Visit]:
        return self._visits((self.arrive_s <= last_s) & (self.depart_s > first_s))

    def expected(self, now_s: float, until_s: float) -> list[Visit]:
        """Those of a week ago, as far as they are over."""
        later_s = self.arrive_s + WEEK_S
        past = self._visits((later_s > now_s) & (later_s < until_s) & (self.depart_s <= now_s))
        return [Visit(-1 - each.key, each.arrive_s + WEEK_S, each.depart_s + WEEK_S, each.need_kwh) for each in past]

    def due_s(self, visit: Visit) -> float:
        if np.isnan(self._due_s[visit.key]):
            self._due_s[visit.key] = visit.arrive_s + self._safe_stay_s(visit.key)
        return float(self._due_s[visit.key])

    def _safe_stay_s(self, row: int) -> float:
        """A stay that few similar visits fell short of: the driver's own if there are enough, else everyone's."""
        apart_s = np.abs((self._clock_s - self._clock_s[row] + DAY_S / 2) % DAY_S - DAY_S / 2)
        similar = (self.depart_s <= self.arrive_s[row]) & (apart_s <= _SIMILAR_S)
        for rows in (similar & (self._drivers == self._drivers[row]), similar):
            stays_s: Floats = np.sort((self.depart_s[rows] - self.arrive_s[rows])[-_REMEMBERED:])
            # A new stay is shorter than the k-th shortest of n with a probability of k / (n + 1).
            if rank := int(self._risk * (len(stays_s) + 1)):
                return float(stays_s[rank - 1])
        return 0.0

    def _visits(self, rows: Bools) -> list[Visit]:
        columns = (np.flatnonzero(rows), self.arrive_s[rows], self.depart_s[rows], self.need_kwh[rows])
        return [Visit(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
