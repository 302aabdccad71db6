"""A plan for people: in the terminal, and as a page."""

from collections.abc import Iterator
from math import isfinite

import numpy as np

from gridkeel.markets.objectives import EMISSIONS, GRID_INTENSITY
from gridkeel.model.command import Command
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.robust.participation import OWNER
from gridkeel.report import charts, feeders
from gridkeel.report.answers import is_island, island_figures, money
from gridkeel.report.charts import COLOURS, INK, Chart
from gridkeel.report.page import Page
from gridkeel.report.table import Table, label, number, percent, titled
from gridkeel.report.terminal import listed
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import plain_time

MOST_ROWS, MOST_COLUMNS = 24, 9
_EXPLAINED_BY_PRICES = ("Power", "State of charge")


def headline(plan: Plan) -> str:
    timeline, scenarios = plan.site.timeline, len(plan.probabilities)
    period = f"{plain_time(timeline.iso(plan.span.start))} to {plain_time(timeline.iso(plan.span.stop))}"
    quality = "" if plan.solution.optimal else f" The solver stopped early, within {plan.solution.gap:.1%} of the best."
    return (
        f"From {period}, the expected cost is {number(plan.expected_cost)} {plan.site.currency}"
        f"{f', over {scenarios:,} scenarios' if scenarios > 1 else ''}.{quality}"
    )


def instruction(command: Command, plan: Plan) -> str:
    """The first step's command, in a sentence for each asset that has a choice."""
    sentences = []
    for name, rule in command.rules.items():
        low_kw, high_kw = rule.follow_kw or (rule.power_kw, rule.power_kw)
        if rule.mode:
            sentences.append(
                f"{name} is set to {rule.mode}" + (f" at {number(abs(low_kw))} kW" if low_kw == high_kw else "")
            )
        elif rule.participation:
            base = f"rests at {number(rule.power_kw)} kW and " if isfinite(rule.power_kw) else ""
            sentences.append(f"{name} {base}takes {percent(rule.participation)} of the forecast's error")
        elif isfinite(low_kw + high_kw) and high_kw - low_kw > 0.005:
            sentences.append(f"{name} follows the meter between {number(low_kw)} and {number(high_kw)} kW")
        elif high_kw > low_kw:
            sentences.append(f"{name} follows the meter")
        elif isfinite(rule.power_kw) and rule.power_kw > 0 and rule.defend_kw and isfinite(command.cap_kw):
            sentences.append(f"{name} takes up to {number(rule.power_kw)} kW")
        elif isfinite(rule.power_kw):
            sentences.append(f"{name} holds {number(rule.power_kw)} kW")
    if sentences and isfinite(command.cap_kw) and not command.islanded:
        sentences.append(f"import is kept to {number(command.cap_kw)} kW")
    now = f"Now: {'; '.join(sentences[:MOST_COLUMNS])}. {command.reason} " if sentences else ""
    return f"{now}Strategy: {label(command.strategy or 'safe_rule')}."


def cost_table(plan: Plan) -> Table:
    is_spread = len(plan.probabilities) > 1
    rows = [
        [label(name), number(cost), *([number(plan.cost_spread[name][key]) for key in ("p10", "p90")] * is_spread)]
        for name, cost in (plan.costs | {"total": plan.expected_cost}).items()
    ]
    return Table([f"cost ({plan.site.currency})", "expected", *(["P10", "P90"] * is_spread)], rows)


def schedule_table(plan: Plan) -> Table:
    """Return the schedule, averaged into at most a screen of rows. Columns of zeros are the first to go."""
    columns = {"grid kW": plan.grid_kw}
    for name, own in plan.assets.items():
        columns[f"{name} kW"] = own.get(f"{plan.site.assets[name].carrier}_kw", own["power_kw"])
        columns |= {f"{name} %": own["soc"] * 100} if "soc" in own else {}
    fits = len(columns) <= MOST_COLUMNS
    shown = [name for name, values in columns.items() if fits or np.abs(values).max() >= 0.05][:MOST_COLUMNS] or [
        "grid kW"
    ]
    left_out = "" if fits else f" `--csv` has all {len(columns)} columns."
    stride, times = -(-len(plan.span) // MOST_ROWS), plan.span.iso()

    def cell(name: str, first: int) -> str:
        values = columns[name][first : first + stride]
        return number(values[-1], 0) if name.endswith("%") else number(values.mean(), 1)

    rows = [
        [plain_time(times[first])[5:], *(cell(name, first) for name in shown)] for first in range(0, len(times), stride)
    ]
    return Table(["from", *shown], rows, f"Positive power is consumption.{left_out}")


def emissions_name(site: Site, import_kwh: float) -> str:
    """Return what to call the emissions. Without the grid's intensity, imports count for nothing."""
    return "emissions" if GRID_INTENSITY in site.archive.tracks or import_kwh < 1e-6 else "emissions on site"


def summary(plan: Plan) -> list[str | Table]:
    totals = plan.totals
    return [
        f"{plan.site.name}: {headline(plan)}",
        schedule_table(plan),
        cost_table(plan),
        *feeders.summary(plan),
        f"Self-sufficiency {percent(totals['self_sufficiency'])}, "
        f"{emissions_name(plan.site, totals['import_kwh'])} {number(totals[EMISSIONS], 1)} kg.",
        instruction(plan.command, plan) if plan.command else "",
        listed("shortfall", plan.shortfalls),
        listed("note", plan.notes),
    ]


def page(plan: Plan) -> Page:
    currency, total = plan.site.currency, plan.cost_spread["total"]
    figures = [("Expected cost", f"{number(plan.expected_cost)} {currency}")]
    if len(plan.probabilities) > 1:
        figures.append(("P10 to P90", f"{number(total['p10'], 0)} to {number(total['p90'], 0)}"))
    if is_island(plan.site):
        figures += island_figures(
            plan.totals | {"spilled_kwh": _spilled_kwh(plan)}, plan.costs, _starts(plan), currency
        )
    else:
        figures.append(("Highest mean import", f"{number(max(plan.grid_kw.max(), 0), 1)} kW"))
        figures.append(("Self-sufficiency", percent(plan.totals["self_sufficiency"])))
    emissions = emissions_name(plan.site, plan.totals["import_kwh"]).capitalize()
    figures.append((emissions, f"{number(plan.totals[EMISSIONS], 1)} kg"))
    blocks: list[Chart | Table | str] = [*schedule_charts(plan), _cost_chart(plan), cost_table(plan)]
    hours = len(plan.span) * plan.site.timeline.hours
    lead = f"The next {hours:g} hours are expected to cost {money(plan.expected_cost, currency)}."
    made = Page(plan.site.name, lead, figures, list(map(str, plan.shortfalls)), blocks, plan.notes)
    made.detail = f"{headline(plan)} {instruction(plan.command, plan) if plan.command else ''}"
    return feeders.added_to(made, plan)


def _starts(plan: Plan) -> int:
    """How often the plan starts a generator after its first step."""
    supplying = [own["on"] for own in plan.assets.values() if "on" in own and own["power_kw"].max() <= 1e-6]
    return round(sum(np.maximum(np.diff(on), 0).sum() for on in supplying))


def _spilled_kwh(plan: Plan) -> float:
    """The expected generation that the plan leaves unused."""
    unused_kw = [
        plan.mean(plan.model.series(signal.series)) + plan.assets[name]["power_kw"]
        for name, asset in plan.site.assets.items()
        for signal in asset.signals()
        if signal.sign < 0
    ]
    return float(np.sum(unused_kw)) * plan.site.timeline.hours


def price_charts(plan: Plan) -> list[Chart]:
    times, probabilities = charts.edges(plan.span), plan.probabilities
    import_price, export_price = plan.model.meter.marginal_prices()
    if not (import_price.any() or export_price.any()):
        return []
    prices = charts.forecast_range("import", times, import_price, probabilities, COLOURS[4])
    prices += charts.forecast_range("export", times, export_price, probabilities, COLOURS[2])
    return [Chart("Prices", prices, f"{plan.site.currency}/kWh", height_px=220)]


def schedule_charts(plan: Plan) -> list[Chart]:
    """Return a plan's charts. The prices follow the power and the state of charge, which they explain."""
    times = charts.edges(plan.span)
    columns = sorted(_column_charts(plan, times), key=lambda chart: chart.title not in _EXPLAINED_BY_PRICES)
    explained = sum(chart.title in _EXPLAINED_BY_PRICES for chart in columns)
    columns[explained:explained] = [*price_charts(plan), *_net_load_charts(plan, times)]
    return [*columns, *_participation_charts(plan, times)]


def _net_load_charts(plan: Plan, times: list[str]) -> list[Chart]:
    net_kw, caption = plan.formulation.flow.given_kw, "Load less generation, before anything is steered."
    traces = charts.forecast_range("net load", times, net_kw, plan.probabilities, COLOURS[0])
    if robust := plan.details.get("robust"):
        lowest_kw, highest_kw = (net_kw[0] - robust[key] for key in ("most_error_kw", "least_error_kw"))
        traces[:0] = charts.band(times, lowest_kw, highest_kw, COLOURS[0])
        caption += " The plan holds for anything inside the band."
    elif len(net_kw) > 1:
        caption += " The bands hold half and nine tenths of the scenarios."
    return [Chart("Net load", traces, "kW", caption=caption)] if net_kw.any() else []


def _participation_charts(plan: Plan, times: list[str]) -> list[Chart]:
    factors = plan.details.get("robust", {}).get("participation", {})
    colour = charts.colours(list(plan.assets)) | {"grid": INK}
    traces = [
        charts.stairs(name, times, np.array(own) * 100, colour[name]) for name, own in factors.items() if any(own)
    ]
    layout = {"yaxis": {"range": [-3, 103]}, "showlegend": True}
    return [Chart("Who takes up the forecast's error", traces, "%", layout=layout, height_px=220)] if traces else []


def _column_charts(plan: Plan, times: list[str]) -> Iterator[Chart]:
    """The powers, and then one chart for each further thing that parts show."""
    parts = plan.assets | {name: own for name, own in plan.markets.items() if name != OWNER}
    colour = charts.colours(list(parts))
    for key in dict.fromkeys(key for own in parts.values() for key in own):
        courses = {name: own[key] for name, own in parts.items() if key in own and np.abs(own[key]).max() > 1e-6}
        traces = [charts.stairs(name, times, course, colour[name]) for name, course in courses.items()]
        if key == "power_kw":
            caption = "Positive is consumption."
            if not is_island(plan.site):
                traces.append(charts.stairs("grid", times, plan.grid_kw, INK, dash="dot"))
                caption = "Positive is consumption; the grid is the sum."
            yield Chart("Power", traces, "kW", caption=caption, height_px=320)
        elif key == "soc" and courses:
            lines = [charts.line(name, times[1:], soc * 100, colour[name]) for name, soc in courses.items()]
            yield charts.state_of_charge(lines, times)
        elif courses and key != "error_share":
            yield Chart(titled(key), traces, layout={"showlegend": True}, height_px=220)


def _cost_chart(plan: Plan) -> Chart:
    costs = plan.costs | {"total": plan.expected_cost}
    bars = charts.bars("expected", {label(name): cost for name, cost in costs.items()}, COLOURS[0])
    if len(plan.probabilities) == 1:
        return Chart("Costs", [bars], plan.site.currency)
    above = [max(plan.cost_spread[name]["p90"] - cost, 0) for name, cost in costs.items()]
    below = [max(cost - plan.cost_spread[name]["p10"], 0) for name, cost in costs.items()]
    bars["error_y"] = {"array": charts.numbers(above), "arrayminus": charts.numbers(below), "color": INK}
    return Chart("Costs", [bars], plan.site.currency, caption="Expected, with whiskers from P10 to P90.")
