"""A plan's voltages and loading, with and without management of the feeder."""

from typing import Any

import numpy as np

from gridkeel.optimization.plan import Plan
from gridkeel.report import charts
from gridkeel.report.charts import COLOURS, INK, Chart
from gridkeel.report.page import Page
from gridkeel.report.table import Table, number

_WAYS = {"managed": COLOURS[0], "unmanaged": COLOURS[4]}
# Each quantity with its name, its limit, its worst value and its decimals.
_ROWS = (
    ("lowest_voltage_pu", "lowest voltage (pu)", "min_voltage_pu", min, 3),
    ("highest_voltage_pu", "highest voltage (pu)", "max_voltage_pu", max, 3),
    ("line_loading_percent", "highest line loading (%)", "max_loading_percent", max, 1),
    ("transformer_loading_percent", "highest transformer loading (%)", "max_loading_percent", max, 1),
)


def table(plan: Plan) -> Table:
    feeder, rows = plan.details["feeder"], []
    for key, name, limit, worst, decimals in _ROWS:
        courses = [feeder[way][key] for way in _WAYS]
        cells = ["no solution" if None in course else number(worst(course), decimals) for course in courses]
        rows.append([name, *cells, number(feeder["limits"][limit], decimals)])
    rows.append(["steps beyond a limit", *(f"{feeder[way]['steps_beyond_limits']:,}" for way in _WAYS), ""])
    return Table(["", *_WAYS, "limit"], rows, "The feeder, in pandapower's AC flow")


def cost_sentence(plan: Plan) -> str:
    return (
        f"Keeping the feeder's limits costs {number(plan.details['feeder']['cost_of_keeping'])} {plan.site.currency}."
    )


def summary(plan: Plan) -> list[str | Table]:
    return [table(plan), cost_sentence(plan)] if "feeder" in plan.details else []


def added_to(page: Page, plan: Plan) -> Page:
    if "feeder" in plan.details:
        voltages = _chart(plan, "Voltage", "pu", _ROWS[:2], "The lowest and the highest of all buses.")
        loading = _chart(plan, "Loading", "%", _ROWS[2:], "Solid: the fullest line. Dashed: the fullest transformer.")
        page.blocks[:0] = [table(plan), voltages, loading]
        page.lead = f"{page.lead} {cost_sentence(plan)}"
    return page


def _chart(plan: Plan, title: str, unit: str, rows: Any, caption: str) -> Chart:
    feeder, times, traces = plan.details["feeder"], charts.edges(plan.span), []
    for at, (key, _, limit, _, _) in enumerate(rows):
        shown, dash = {"showlegend": at == 0}, "dash" if "transformer" in key else "solid"
        for way, colour in _WAYS.items():
            traces.append(charts.stairs(way, times, np.array(feeder[way][key], float), colour, dash=dash) | shown)
        ends = [times[0], times[-1]]
        traces.append(charts.line("limit", ends, [feeder["limits"][limit]] * 2, INK, dash="dot", width=1) | shown)
    return Chart(title, traces, unit, caption=caption)
