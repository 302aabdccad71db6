"""A backtest for people: in the terminal, and as a page."""

import numpy as np

from gridkeel.markets.objectives import EMISSIONS
from gridkeel.model.operation import ELECTRICITY
from gridkeel.report import charts
from gridkeel.report.answers import (
    BASELINES,
    backtest_answer,
    days_of,
    is_island,
    island_figures,
    money,
    per_year,
    policy_words,
)
from gridkeel.report.charts import Chart
from gridkeel.report.day_view import day_view, period_starts
from gridkeel.report.page import Page
from gridkeel.report.plans import emissions_name
from gridkeel.report.table import Table, label, number, percent
from gridkeel.report.terminal import listed
from gridkeel.studies.backtest import Backtest
from gridkeel.timeseries.timeline import plain_time


def headline(result: Backtest) -> str:
    site, subject, costs = result.site, result.subject, _operating_costs(result)
    period = (
        f"From {plain_time(site.timeline.iso(result.span.start))} to {plain_time(site.timeline.iso(result.span.stop))}"
    )
    savings = [
        f"{'saved' if costs[other] > costs[subject] - 0.005 else 'lost'} {number(abs(costs[other] - costs[subject]))} "
        f"{site.currency} against {other}"
        for other in BASELINES
        if other in costs and other != subject
    ]
    share = result.share(subject) if savings else None
    outcome = (
        ", ".join([*savings[:-2], " and ".join(savings[-2:])]) or f"cost {number(_billed(result))} {site.currency}"
    )
    sentence = f"{period}, {subject} {outcome}{'' if share is None else f': {percent(share)} of the perfect saving'}."
    if abs(bet := result.runs[subject].speculative_cost) > 0.005:
        went = "lost" if bet > 0 else "gained"
        return f"{sentence} Beside that, its positions {went} {number(abs(bet))} {site.currency} on the spread."
    return sentence


def _billed(result: Backtest) -> float:
    run = result.runs[result.subject]
    return run.cost - run.speculative_cost


def _operating_costs(result: Backtest) -> dict[str, float]:
    return {name: run.comparable_operating_cost for name, run in result.runs.items()}


def policy_table(result: Backtest) -> Table:
    figures = [result.figures(name) for name in result.runs]
    rows = _rows([{f"  {label(key)}": cost for key, cost in each["costs"].items()} for each in figures], 2)
    rows = [[f"cost ({result.site.currency})", *(number(each["cost"]) for each in figures)], *rows]
    if adjusted := _rows([{f"  {label(key)}": x for key, x in each["adjustments"].items()} for each in figures], 2):
        rows += [["adjustments", *(number(sum(each["adjustments"].values())) for each in figures)], *adjusted]
        rows.append(["comparable cost", *(number(each["comparable_cost"]) for each in figures)])
    if figures[0]["share_of_perfect"] is not None:
        rows.append(["share of the perfect saving", *(percent(each["share_of_perfect"]) for each in figures)])
    if not is_island(result.site):
        rows.append(["highest import (kW)", *(number(each["peak_kw"], 1) for each in figures)])
        rows.append(["self-sufficiency", *(percent(each["self_sufficiency"]) for each in figures)])
    emissions = emissions_name(result.site, max(each["totals"].get("import_kwh", 0.0) for each in figures))
    names = {EMISSIONS: f"{emissions} (kg)"}
    totals = [{names.get(key) or label(key): amount for key, amount in each["totals"].items()} for each in figures]
    rows += _rows(totals, 1)
    parts = [
        {f"{part}: {label(key)}": value for part, own in each["parts"].items() for key, value in own.items()}
        for each in figures
    ]
    return Table(["", *result.runs], rows + _rows(parts, 2))


def _rows(columns: list[dict[str, float]], decimals: int) -> list[list[str]]:
    """Rows that are zero for every policy are left out, but for emissions."""
    keys = dict.fromkeys(
        key for column in columns for key, value in column.items() if abs(value) > 1e-6 or "emissions" in key
    )
    return [[key, *(number(column.get(key), decimals) for column in columns)] for key in keys]


def finding_tables(result: Backtest) -> list[Table]:
    return [
        Table([label(market), ""], [[label(key), number(value)] for key, value in found.items()])
        for market, found in result.findings.items()
        if found
    ]


def _valuation_note(result: Backtest) -> list[str]:
    """Return how the adjustments that occur were priced."""
    names = {name for run in result.runs.values() for name, amount in run.adjustments.items() if abs(amount) >= 0.005}
    if not names or not (valuation := result.valuation):
        return []
    prices = {"electricity left at the end": valuation.leftover_per_kwh[ELECTRICITY]}
    prices |= {f"{name} in storage": price for name, price in valuation.leftover_per_kwh.items() if name != ELECTRICITY}
    prices |= {label(name): price for name, price in valuation.by_tally.values() if name in names}
    stated = ", ".join(f"{name} {price:.3g}" for name, price in prices.items())
    return [
        "Savings and shares compare costs after adjustments for what each policy left behind or failed to deliver. "
        f"For all policies, in {result.site.currency}/kWh: {stated}."
    ]


def _notes(result: Backtest) -> list[str]:
    return [
        *_valuation_note(result),
        *result.notes,
        *(f"{name}: {note}" for name, run in result.runs.items() for note in run.notes),
    ]


def summary(result: Backtest) -> list[str | Table]:
    return [
        f"{result.site.name}: {headline(result)}",
        policy_table(result),
        *finding_tables(result),
        listed("note", _notes(result)),
    ]


def _generators(result: Backtest, policy: str) -> list[str]:
    """The assets that are started and stopped, and that supply power."""
    run = result.runs[policy]
    started = [name for name in result.site.assets if "starts" in run.parts.get(name, {})]
    return [name for name in started if run.log[f"{name}_kw"].max() <= 1e-6]


def _key_figures(result: Backtest) -> list[tuple[str, str]]:
    site, subject, costs = result.site, result.subject, _operating_costs(result)
    factor, currency = per_year(days_of(result)), site.currency
    scale, when = factor or 1.0, " a year" if factor else ""
    figures = [(f"{'Running cost' if is_island(site) else 'Cost'}{when}", money(_billed(result) * scale, currency))]
    figures += [
        (f"Saved{when} against {policy_words(other, site)}", money((costs[other] - costs[subject]) * scale, currency))
        for other in BASELINES
        if other in costs and other != subject
    ]
    if result.share(subject) is not None:
        figures.append(("Of the perfect saving", percent(result.share(subject))))
    if is_island(site):
        run = result.runs[subject]
        starts = sum(run.parts[name]["starts"] for name in _generators(result, subject))
        totals, paid = ({key: x * scale for key, x in each.items()} for each in (run.tallies, run.costs))
        figures += [(what + when, text) for what, text in island_figures(totals, paid, starts * scale, currency)]
    return figures


def page(result: Backtest) -> Page:
    blocks: list[Chart | Table | str] = [
        *_savings(result),
        *_months(result),
        policy_table(result),
        *finding_tables(result),
    ]
    words = {name: policy_words(name, result.site) for name in result.runs}
    names = ", ".join(f"{name} is {words[name]}" for name in words if words[name] != label(name))
    made = Page(result.site.name, backtest_answer(result), _key_figures(result), (), blocks, _notes(result))
    made.template, made.data = "backtest.html", day_view(result)
    made.detail = headline(result) + f" Here {names}." * bool(names)
    if not per_year(days_of(result)):
        made.detail += " Seasons differ, so only a year's backtest tells what a year saves."
    return made


def _savings(result: Backtest) -> list[Chart]:
    is_last = np.arange(len(result.span)) == len(result.span) - 1
    stepwise = {
        name: run.step_costs + is_last * sum(run.adjustments.values())
        for name, run in result.runs.items()
        if run.step_costs is not None
    }
    if "idle" not in stepwise or len(stepwise) < 2:
        return []
    (days, firsts), colour = period_starts(result, "day"), charts.colours(list(result.runs))
    traces = [
        charts.line(name, days, np.add.reduceat(stepwise["idle"] - costs, firsts).cumsum(), colour[name])
        for name, costs in stepwise.items()
        if name != "idle"
    ]
    caption, layout = "The adjustments fall on the last day.", {"showlegend": True}
    return [Chart("Saved against idle, so far", traces, result.site.currency, caption=caption, layout=layout)]


def _months(result: Backtest) -> list[Chart]:
    (months, firsts), colour = period_starts(result, "month"), charts.colours(list(result.runs))
    costs, supplied = [], []
    for name, run in result.runs.items():
        if run.step_costs is not None:
            costs.append(
                charts.bars(name, dict(zip(months, np.add.reduceat(run.step_costs, firsts), strict=True)), colour[name])
            )
        if is_island(result.site):
            made_kw = -sum((run.log[f"{each}_kw"] for each in _generators(result, name)), np.zeros(len(result.span)))
            amounts = np.add.reduceat(made_kw, firsts) * result.site.timeline.hours
        else:
            amounts = np.maximum(np.maximum.reduceat(run.log["grid_kw"], firsts), 0)
        supplied.append(charts.bars(name, dict(zip(months, amounts, strict=True)), colour[name]))
    layout = {"xaxis": {"type": "category"}}
    by_month = [Chart("Cost by month", costs, result.site.currency, layout=layout)] if costs else []
    title, unit = ("Generators' output", "kWh") if is_island(result.site) else ("Highest import", "kW")
    return [*by_month, Chart(f"{title} by month", supplied, unit, layout=layout)]
