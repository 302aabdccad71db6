"""The forecast at one time, and how good forecasts were over a period."""

from itertools import pairwise
from typing import Any

import numpy as np

from gridkeel.errors import InputError
from gridkeel.forecast.forecaster import Forecaster
from gridkeel.model.scenarios import ScenarioSet, weighted_quantiles
from gridkeel.optimization.planner import DRAWN
from gridkeel.optimization.results import JSON_VERSION, rounded
from gridkeel.parallel.jobs import Progress
from gridkeel.site.coverage import When, period, planning_step
from gridkeel.site.site import Site
from gridkeel.timeseries.durations import format_duration
from gridkeel.timeseries.timeline import Floats

LEAD_EDGES_H = (1, 3, 6, 12, 24)
SCORES = ("mae", "crps", "coverage")
MOST_ORIGINS = 1500


def scenarios_at(site: Site, at: When) -> ScenarioSet:
    known = site.archive.known_at(planning_step(site, at))
    return Forecaster(site).scenario_set(known, scenarios=site.planning.scenarios or DRAWN)


def forecast_range(site: Site, scenario_set: ScenarioSet) -> dict[str, Any]:
    """The mean, P10, P50 and P90 of each series."""
    series = {}
    for key, paths in scenario_set.paths.items():
        p10, p50, p90 = map(rounded, weighted_quantiles(paths, scenario_set.probabilities, [0.1, 0.5, 0.9]))
        series[key] = {"mean": rounded(scenario_set.mean().paths[key][0]), "p10": p10, "p50": p50, "p90": p90}
    return {
        "version": JSON_VERSION,
        "site": site.name,
        "time": scenario_set.span.iso(),
        "series": series,
        "notes": scenario_set.notes,
    }


def crps(paths: Floats, probabilities: Floats, actual: Floats) -> Floats:
    """Return the continuous ranked probability score by step: E|X − y| − E|X − X'| / 2."""
    order = paths.argsort(axis=0)
    ranked, weights = np.take_along_axis(paths, order, axis=0), probabilities[order]
    return probabilities @ np.abs(paths - actual) - (weights * ranked * (2 * weights.cumsum(axis=0) - weights - 1)).sum(
        axis=0
    )


def score(site: Site, start: When, end: When, progress: Progress | None = None) -> dict[str, Any]:
    """Return the median's MAE, CRPS, and how often P10 to P90 held the value, by series and lead time."""
    span = period(site, start, end)
    first, stop = span.start, span.stop
    stride = max(-(-(stop - first) // MOST_ORIGINS), site.timeline.steps_per_day // 24)
    while np.gcd(stride, site.timeline.steps_per_day) > 1:  # so that forecasts start at every time of day
        stride += 1
    plain = site.with_planning(forecaster="persistence")
    forecasters = {"": Forecaster(site), "persistence_": Forecaster(plain)}
    sums: dict[str, dict[str, Floats]] = {}
    for step in range(first, stop, stride):
        known = site.archive.known_at(step)
        for prefix, forecaster in forecasters.items():
            scenario_set = forecaster.scenario_set(known, site.horizon_steps, site.planning.scenarios or DRAWN)
            for key, paths in scenario_set.paths.items():
                if len(paths) > 1:
                    totals = sums.setdefault(key, {}).setdefault(prefix, np.zeros((4, site.horizon_steps)))
                    totals += _scores(
                        paths, scenario_set.probabilities, site.archive.tracks[key].values(scenario_set.span)
                    )
        if progress:
            progress((step - first) / (stop - first))
    if not sums:
        raise InputError(
            f"{site.document.origin}: has no series that is forecast. Give an asset `measured_kw` from a file."
        )
    series = {key: _by_lead(site, totals) for key, totals in sums.items()}
    return {
        "version": JSON_VERSION,
        "site": site.name,
        "from": site.timeline.iso(first),
        "to": site.timeline.iso(stop),
        "series": series,
    }


def _scores(paths: Floats, probabilities: Floats, actual: Floats) -> Floats:
    """A count and the three scores. Steps on which all scenarios agree, such as PV's nights, do not count."""
    p10, p50, p90 = weighted_quantiles(paths, probabilities, [0.1, 0.5, 0.9])
    counts = ~np.isnan(actual) & (np.ptp(paths, axis=0) > 0)
    scores = [counts, np.abs(p50 - actual), crps(paths, probabilities, actual), (p10 <= actual) & (actual <= p90)]
    return np.where(counts, scores, 0.0)


def _by_lead(site: Site, totals: dict[str, Floats]) -> list[dict[str, Any]]:
    inner = [round(hours / site.timeline.hours) for hours in LEAD_EDGES_H]
    rows = []
    for first, stop in pairwise(
        sorted({0, site.horizon_steps, *(each for each in inner if each < site.horizon_steps)})
    ):
        row: dict[str, Any] = {"lead": f"up to {format_duration(stop * site.timeline.step_s)}"}
        for prefix, sums in totals.items():
            count, *scores = sums[:, first:stop].sum(axis=1)
            row |= {prefix + name: float(total / count) for name, total in zip(SCORES, scores, strict=True) if count}
        if "mae" in row:
            rows.append(row)
    return rows
