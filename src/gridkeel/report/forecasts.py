"""Forecasts and their scores for people."""

from typing import Any

import numpy as np

from gridkeel.model.scenarios import ScenarioSet
from gridkeel.report import charts
from gridkeel.report.charts import COLOURS, INK, Chart
from gridkeel.report.page import Page
from gridkeel.report.table import Table, number, percent
from gridkeel.report.terminal import listed
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import plain_time

MOST_ROWS = 24
_SCORES = "MAE is the median's mean error; CRPS judges all scenarios; P10 to P90 should cover 80% of the values."


def _units(site: Site) -> dict[str, str]:
    return {signal.key: signal.series.quantity.unit.replace("currency", site.currency) for signal in site.signals()}


def _decimals(size: float) -> int:
    return 1 if size >= 20 else 2 if size >= 2 else 3


def range_summary(found: dict[str, Any]) -> list[str | Table]:
    series = {key: each for key, each in found["series"].items() if each["p10"] != each["p90"]} or found["series"]

    def cell(each: dict[str, list[float]], step: int) -> str:
        low, mean, high = (number(each[name][step], _decimals(max(each["p90"]))) for name in ("p10", "mean", "p90"))
        return mean if low == high else f"{mean} ({low} to {high})"

    steps = range(0, len(found["time"]), -(-len(found["time"]) // MOST_ROWS))
    rows = [[plain_time(found["time"][step])[5:], *(cell(each, step) for each in series.values())] for step in steps]
    return [
        f"{found['site']}: the mean, with P10 to P90.",
        Table(["from", *series], rows),
        listed("note", found["notes"]),
    ]


def range_columns(found: dict[str, Any]) -> dict[str, Any]:
    columns = {f"{key}.{name}": values for key, each in found["series"].items() for name, values in each.items()}
    return {"time": found["time"], **columns}


def range_page(site: Site, scenario_set: ScenarioSet) -> Page:
    times, units, blocks = charts.edges(scenario_set.span), _units(site), list[Chart | Table | str]()
    for key, paths in scenario_set.paths.items():
        traces = charts.forecast_range("forecast", times, paths, scenario_set.probabilities, COLOURS[0])
        actual = site.archive.tracks[key].values(scenario_set.span)
        if len(paths) > 1 and not np.isnan(actual).all():
            traces.append(charts.stairs("what happened", times, actual, INK, dash="dot"))
        blocks.append(Chart(key, traces, units[key]))
    energies_kwh = {
        key.split(".")[1]: float((scenario_set.probabilities * paths.sum(axis=1)).sum()) * site.timeline.hours
        for key, paths in scenario_set.paths.items()
        if key.startswith("assets.") and key.endswith(("measured_kw", "forecast_kw"))
    }
    expected = ", ".join(f"{number(kwh, 0)} kWh for {name}" for name, kwh in list(energies_kwh.items())[:4])
    lead = f"From {plain_time(times[0])} to {plain_time(times[-1])}, "
    lead += f"expect {expected}." if expected else "this is the forecast."
    detail = "The bands hold half and nine tenths of the scenarios."
    return Page(site.name, lead, blocks=blocks, notes=scenario_set.notes, detail=detail)


def _score_table(key: str, rows: list[dict[str, Any]]) -> Table:
    decimals = _decimals(max((row["mae"] for row in rows), default=0) * 4) + 1

    def both(row: dict[str, Any], name: str) -> list[str]:
        values = row.get(name), row.get(f"persistence_{name}")
        return [percent(value) if name == "coverage" else number(value, decimals) for value in values]

    header = ["lead", "MAE", "persistence", "CRPS", "persistence", "covered", "persistence"]
    return Table(
        header, [[row["lead"], *both(row, "mae"), *both(row, "crps"), *both(row, "coverage")] for row in rows], key
    )


def _headline(found: dict[str, Any]) -> str:
    return f"Forecasts from {plain_time(found['from'])} to {plain_time(found['to'])}. {_SCORES}"


def score_summary(found: dict[str, Any]) -> list[str | Table]:
    return [f"{found['site']}: {_headline(found)}", *(_score_table(key, rows) for key, rows in found["series"].items())]


def score_columns(found: dict[str, Any]) -> dict[str, Any]:
    rows = [{"series": key, **row} for key, rows in found["series"].items() for row in rows]
    return {name: [row.get(name, "") for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}


def score_page(site: Site, found: dict[str, Any]) -> Page:
    blocks: list[Chart | Table | str] = []
    for key, rows in found["series"].items():
        bars = [
            charts.bars(name, {row["lead"]: row[score] for row in rows if score in row})
            for name, score in (("gridkeel", "crps"), ("persistence", "persistence_crps"))
        ]
        blocks += [Chart(key, bars, f"CRPS, {_units(site)[key]}", height_px=220), _score_table("", rows)]
    return Page(site.name, _headline(found), blocks=blocks)
