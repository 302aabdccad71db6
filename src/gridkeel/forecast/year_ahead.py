"""The shape of the coming year, as a representative day for each week, for storage that outlasts the horizon."""

from dataclasses import replace
from functools import cache
from importlib.resources import files
from math import isfinite

import numpy as np

from gridkeel.model.operation import ELECTRICITY, HEAT, StepContext
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.model.series import Signal
from gridkeel.providers.form import place_in
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats, Ints

WEEK_DAYS, WEEKS = 7, 52
SEASONAL_CYCLE_H = 14 * 24  # a storage that takes this long to fill and empty is seasonal
_STEP_S = 7200  # shorter steps are merged up to this: at 15 minutes, the year takes 60 times as long to solve
_YEAR_DAYS, _DAYS_A_YEAR = WEEK_DAYS * WEEKS, 365.2425
_SOLSTICE, _WARMEST = 171, 201  # days of the year, in the north
_HEAT_SWING = 0.7  # of the mean demand for heat, from summer to winter: space heating with some hot water
_DEFAULT_LATITUDE = 50.0


def seasonal_storages(site: Site) -> list[str]:
    """Return the storages of heat or hydrogen that the site needs two weeks or more to fill and empty."""
    names, now = [], StepContext(site.timeline, 0, lambda key, step: 0.0)
    for name, storage in site.assets.items():
        if storage.carrier == ELECTRICITY or not storage.storage_kwh or getattr(storage, "final_soc", None) is not None:
            continue
        given_kw = taken_kw = 0.0
        for other in site.assets.values():
            factor = {other.carrier: 1.0, **other.coupling(now)}.get(storage.carrier)
            if factor and not other.storage_kwh:
                least_kw, most_kw = sorted(each * factor for each in other.rated_kw)
                given_kw, taken_kw = given_kw - (least_kw if isfinite(least_kw) else 0.0), taken_kw + most_kw
        rates_kw = min(given_kw, storage.rated_kw[1]), min(taken_kw, -storage.rated_kw[0])
        if sum(storage.storage_kwh / kw for kw in rates_kw if kw > 0) >= SEASONAL_CYCLE_H:
            names.append(name)
    return names


class YearAhead:
    """Makes the year's shape once a week, from what was known when the week began."""

    def __init__(self, site: Site) -> None:
        self._site, self._storages = site, seasonal_storages(site)
        self._made: tuple[int, ScenarioSet | None] | None = None

    def as_of(self, known: AsOfView) -> ScenarioSet | None:
        """Return the year. None if no storage needs it, or a series has less than a week of values."""
        if not self._storages:
            return None
        day = self._site.timeline.period_of(known.now, "day") // WEEK_DAYS * WEEK_DAYS
        if self._made is None or self._made[0] != day:
            self._made = day, self._year(known.earlier(self._site.timeline.step_on(day)), day)
        return self._made[1]

    def _year(self, known: AsOfView, today: int) -> ScenarioSet | None:
        site, per_day = self._site, self._site.timeline.steps_per_day
        lead_days = WEEK_DAYS // 2 + round(site.horizon_steps / per_day)  # where this week's horizons end
        days = np.arange(-_YEAR_DAYS, _YEAR_DAYS) + lead_days
        span = site.timeline.span(known.now + int(days[0]) * per_day, known.now + int(days[-1] + 1) * per_day)
        heat = {signal.key for asset in site.assets.values() if asset.carrier == HEAT for signal in asset.signals()}
        paths, latitude, step_s = {}, _latitude(site), site.timeline.step_s
        merged = max(count for count in range(1, max(_STEP_S // step_s, 1) + 1) if per_day % count == 0)
        for signal in site.signals():
            values = known.values(signal.key, span)
            if signal.forecast is not None:
                values = np.where(np.isnan(values), known.values(signal.forecast.key, span), values)
            season, size = _usual_course(signal, today + days, latitude, is_heat=signal.key in heat)
            if (weeks := _coming_weeks(values.reshape(len(days), per_day), season, size)) is None:
                return None
            paths[signal.key] = (
                np.array([representative_day(week) for week in weeks]).reshape(1, -1, merged).mean(axis=2)
            )
        coarse = replace(site.timeline, step_s=step_s * merged)
        year = coarse.span(coarse.step_on(today), coarse.step_on(today) + WEEKS * coarse.steps_per_day)
        return ScenarioSet(year, paths, np.ones(1), repeats=dict.fromkeys(self._storages, WEEK_DAYS))


def representative_day(days: Floats) -> Floats:
    """Return one day with the duration curve of several, in the order of their mean day.

    Hoffmann, Kotzur and Stolten, "The Pareto-optimal temporal aggregation of energy system models".
    """
    day = np.empty(days.shape[1])
    day[np.argsort(days.mean(axis=0), kind="stable")] = np.sort(days, axis=None).reshape(len(day), -1).mean(axis=1)
    return day


def _coming_weeks(by_day: Floats, season: Floats, size: Floats) -> list[Floats] | None:
    """Return each week's days, from the last year and the next, which are NaN where unknown.

    A week is taken as it is stated; else as it was a year before; else from the days nearest in season, scaled.
    """
    is_known = np.isnan(by_day).mean(axis=1) < 0.1
    if len(known := np.flatnonzero(is_known)) < WEEK_DAYS:
        return None
    by_day = by_day.copy()
    by_day[known] = np.where(np.isnan(by_day[known]), np.nanmean(by_day[known], axis=1, keepdims=True), by_day[known])
    weeks = []
    for week in np.arange(_YEAR_DAYS, 2 * _YEAR_DAYS).reshape(WEEKS, WEEK_DAYS):
        same = np.where(is_known[week], week, week - _YEAR_DAYS)
        if is_known[same].all():
            weeks.append(by_day[same])
        else:
            near = known[np.argsort(np.abs(season[known] - season[week].mean()), kind="stable")[: 2 * WEEK_DAYS]]
            weeks.append(by_day[near] * (size[week].mean() / size[near].mean()))
    return weeks


def _usual_course(signal: Signal, days: Ints, latitude: float, *, is_heat: bool) -> tuple[Floats, Floats]:
    """Return each day's season, from −1 in winter to 1 in summer, and the relative size that the series has then."""
    peak = _SOLSTICE if signal.shape == "solar" else _WARMEST
    season = np.cos(2 * np.pi * (days - peak) / _DAYS_A_YEAR) * (1 if latitude >= 0 else -1)
    if signal.shape != "solar":
        return season, 1 - _HEAT_SWING * season * is_heat
    # The day's irradiation above the atmosphere: Duffie and Beckman, "Solar Engineering of Thermal Processes", 1.10.3.
    north, declination = np.radians(min(abs(latitude), 60.0)), np.radians(23.45) * season
    sunset = np.arccos(-np.tan(north) * np.tan(declination))
    return season, np.cos(north) * np.cos(declination) * np.sin(sunset) + sunset * np.sin(north) * np.sin(declination)


def _latitude(site: Site) -> float:
    """Return the latitude that the site file names, or else that of its time zone's city."""
    named = place_in(site.document.data).get("latitude")
    return float(named) if isinstance(named, int | float) else _zone_latitude(site.timeline.zone_name)


@cache
def _zone_latitude(zone: str) -> float:
    rows = (line.split("\t") for line in files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines())
    return next((float(row[1][:3]) for row in rows if row[2:3] == [zone]), _DEFAULT_LATITUDE)
