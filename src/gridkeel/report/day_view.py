"""The numbers behind a backtest's view of one day: powers, states of charge, and the prices that explain them."""

from typing import Any

import numpy as np

from gridkeel.report import charts
from gridkeel.report.answers import is_island
from gridkeel.report.charts import COLOURS, INK, Chart
from gridkeel.simulation.valuation import priced_problem
from gridkeel.studies.backtest import Backtest
from gridkeel.timeseries.timeline import Ints, Period


def period_starts(result: Backtest, per: Period) -> tuple[list[str], Ints]:
    """Each local day or month, and its first step."""
    numbers, firsts = np.unique(result.span.period(per), return_index=True)
    return numbers.astype("datetime64[D]" if per == "day" else "datetime64[M]").astype(str).tolist(), firsts


def day_view(result: Backtest) -> dict[str, Any]:
    site, log, (days, firsts) = result.site, result.runs[result.subject].log, period_starts(result, "day")
    colour = charts.colours(list(site.assets))
    power = [charts.line(name, [], log[f"{name}_kw"].round(2), colour[name], shape="hv") for name in colour]
    if not is_island(site):
        power.append(charts.line("grid", [], log["grid_kw"].round(2), INK, shape="hv", dash="dot"))
    # The log has each step's end, so the period's start comes before it, without a value.
    soc = [
        charts.line(name, [], np.append(np.nan, log[f"{name}_soc"] * 100).round(1), colour[name])
        for name in colour
        if f"{name}_soc" in log
    ]
    demand_kw = sum(np.maximum(log[f"{name}_kw"], 0) for name in colour) if is_island(site) else log["grid_kw"]
    stops = [*firsts[1:].tolist(), len(result.span)]
    prices, caption = ([], "") if is_island(site) else _prices(result)
    return {
        "days": {day: (first, stop) for day, first, stop in zip(days, firsts.tolist(), stops, strict=True)},
        "minutes": result.span.second_of_day // 60,
        "step_minutes": site.timeline.step_s / 60,
        "first_shown": days[int(np.searchsorted(firsts, np.argmax(demand_kw), side="right")) - 1],
        "power": Chart("", power, "kW").figure(),
        "soc": charts.state_of_charge(soc).figure(),
        "prices": Chart("", prices, f"{site.currency}/kWh").figure(),
        "caption": f"Positive power is consumption. {caption}",
    }


def _prices(result: Backtest) -> tuple[list[charts.Trace], str]:
    model = priced_problem(result.site, result.span)
    courses = [model.mean(each)[0] for each in model.meter.marginal_prices()]
    traces = [
        charts.line(f"{name} price", [], course, colour, shape="hv")
        for name, course, colour in zip(("import", "export"), courses, (COLOURS[4], COLOURS[2]), strict=True)
    ]
    caption = "Beside these prices, a new peak of import costs extra." if model.meter.peaks else ""
    return traces if np.any(courses) else [], caption
