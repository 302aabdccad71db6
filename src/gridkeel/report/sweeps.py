"""A sweep for people: in the terminal, and as a page."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import cycle
from typing import Any

from gridkeel.report import charts
from gridkeel.report.answers import in_period, money, per_year
from gridkeel.report.charts import COLOURS, Chart, Trace
from gridkeel.report.page import Page
from gridkeel.report.table import Table, label, number, percent, titled
from gridkeel.report.terminal import listed
from gridkeel.studies.batches.sweep_cases import Case, Sweep, written
from gridkeel.timeseries.timeline import plain_time

MOST_COLUMNS, MOST_CHARTS, MOST_LINES, MOST_RANKED = 7, 8, 16, 8
_SHARES = ("self_sufficiency", "share_of_perfect", "delivery_probability", "internal_rate_of_return")
_TRADED_FOR_COST = ("emissions_kg", "self_sufficiency")
_INVESTMENT = ("net_present_value", "payback_years", "saving_per_year", "investment")


def short_names(keys: Sequence[str]) -> dict[str, str]:
    """Return as little of each dotted key as tells it from the others."""
    for kept in (1, 2, 3):
        names = {key: ".".join(key.split(".")[-kept - key[-1:].isdecimal() :]) for key in keys}
        if len(set(names.values())) == len(keys):
            return names
    return {key: key for key in keys}


def named(sweep: Sweep, case: Case, keys: Iterable[str] | None = None) -> str:
    names = short_names(sweep.keys)
    return ", ".join(f"{names[key]} {written(case.values[key])}" for key in (sweep.keys if keys is None else keys))


def headline(sweep: Sweep) -> str:
    question, best, failed = sweep.question, sweep.best, sum(case.error is not None for case in sweep.cases)
    assert best is not None
    times = [plain_time(str(time)) for time in (question.at, question.start, question.end) if time]
    when = f" from {' to '.join(times[-2:])}" if times else ""
    text = f"{len(sweep.cases):,} {question.kind}{'s' * (len(sweep.cases) > 1)}{when}"
    text += f", of which {failed:,} failed. " if failed else ". "
    if sweep.investment is None:
        cost, name = best.figures[_cost_name(sweep)], "comparable cost" if question.kind == "backtest" else "cost"
        return f"{text}The lowest {name} is {number(cost)} {sweep.currency}, with {named(sweep, best)}."
    value, terms = best.figures["net_present_value"], sweep.investment
    worth = (
        f"a net present value of {number(value, 0)} {sweep.currency} over {terms.years:g} years "
        f"at {terms.discount_rate:.1%}"
    )
    if value <= 0:
        return f"{text}None pays for itself. The nearest is {named(sweep, best)}, with {worth}."
    payback = number(best.figures.get("payback_years"), 1)
    return f"{text}The best buy is {named(sweep, best)}: it pays back in {payback} years, with {worth}."


def _cost_name(sweep: Sweep) -> str:
    return "comparable_cost" if sweep.question.kind == "backtest" else "expected_cost"


def telling_figures(sweep: Sweep) -> list[str]:
    """The headline, and then what differs between the cases, each course only once."""
    names = list(_INVESTMENT) if sweep.investment else [sweep.figure_names[0], _cost_name(sweep)]
    courses = {name: _course(sweep, name) for name in (*names, *sweep.figure_names)}
    for name, course in courses.items():
        if len(set(course)) > 1 and course not in (courses[shown] for shown in names):
            names.append(name)
    return list(dict.fromkeys(names))


def _course(sweep: Sweep, name: str) -> tuple[float, ...]:
    return tuple(round(case.figures.get(name, 0.0), 4) for case in sweep.cases if case.error is None)


def _cell(name: str, value: float | None) -> str:
    if name in _SHARES:
        return percent(value)
    return number(value, {"shortfalls": 0, "payback_years": 1}.get(name, 0 if name in _INVESTMENT else 2))


def table(sweep: Sweep, most_columns: int | None = None) -> Table:
    names = telling_figures(sweep)[:most_columns]
    rows = [
        [*map(written, case.values.values()), *(_cell(name, case.figures.get(name)) for name in names)]
        for case in sweep.cases
    ]
    return Table([*short_names(sweep.keys).values(), *map(label, names)], rows, text_columns=len(sweep.keys))


def failures(sweep: Sweep) -> list[str]:
    return [f"{named(sweep, case)}: {case.error}" for case in sweep.cases if case.error]


def summary(sweep: Sweep) -> list[str | Table]:
    return [
        f"{sweep.name}: {headline(sweep)}",
        table(sweep, MOST_COLUMNS),
        listed("failed", failures(sweep)),
        listed("note", sweep.notes),
    ]


def _ranked(sweep: Sweep) -> list[tuple[Case, float]]:
    """The cases, the best first, each with the money by which it falls short of the best."""
    name, sign = ("net_present_value", -1) if sweep.investment else (_cost_name(sweep), 1)
    done = sorted((case for case in sweep.cases if case.error is None), key=lambda case: sign * case.figures[name])
    return [(case, sign * (case.figures[name] - done[0].figures[name])) for case in done]


def _scale(sweep: Sweep) -> tuple[float, str]:
    """Return the factor on costs and their period in words: a year's, where the backtests were that long."""
    result = sweep.best and sweep.best.result
    if sweep.investment:
        return 1.0, "in net present value"
    if not result or sweep.question.kind != "backtest":
        return 1.0, "over the plan's horizon"
    days = (datetime.fromisoformat(result["to"]) - datetime.fromisoformat(result["from"])) / timedelta(days=1)
    return per_year(days) or 1.0, in_period(days)


def answer(sweep: Sweep) -> str:
    """Return the best choice, and how close the next one and the last one are."""
    (best, _), *others = _ranked(sweep)
    (factor, when), currency = _scale(sweep), sweep.currency
    if not sweep.investment:
        cost = money(best.figures[_cost_name(sweep)] * factor, currency)
        text = f"The best choice is {named(sweep, best)}, at a cost of {cost} {when}."
    elif best.figures["net_present_value"] <= 0:
        text = f"None pays for itself. The nearest is {named(sweep, best)}."
    else:
        saving, years = money(best.figures["saving_per_year"], currency), number(best.figures["payback_years"], 1)
        text = f"The best buy is {named(sweep, best)}: it saves {saving} a year, and pays back in {years} years."
    if not others:
        return text
    if others[-1][1] * factor < 0.005:
        return f"{text} The others do just as well."
    next_gap, last_gap = (money(gap * factor, currency) for _, gap in (others[0], others[-1]))
    text += f" Next is {named(sweep, others[0][0])}, {next_gap} behind{f' {when}' * bool(sweep.investment)}"
    return text + (f"; the last is {last_gap} behind." if len(others) > 1 else ".")


def ranking(sweep: Sweep) -> Table:
    factor, when = _scale(sweep)
    rows = [
        [named(sweep, case), number(gap * factor) if place else "best"]
        for place, (case, gap) in enumerate(_ranked(sweep)[:MOST_RANKED])
    ]
    return Table(["choice", f"{sweep.currency} behind, {when}"], rows, "How close the others are")


def page(sweep: Sweep) -> Page:
    names = telling_figures(sweep)
    first, *others = (_chart(sweep, name) for name in names[:MOST_CHARTS])
    trade_offs = [_trade_off(sweep, name) for name in _TRADED_FOR_COST if len(set(_course(sweep, name))) > 1]
    blocks: list[Chart | Table | str] = [ranking(sweep), first, table(sweep), *trade_offs, *others]
    alerts, detail = failures(sweep)[:20], headline(sweep)
    if not sweep.investment and any(key.startswith("assets.") for key in sweep.keys):
        detail += " What an asset costs to buy is not counted; --buy does that."
    return Page(f"{sweep.name}: sweep", answer(sweep), (), alerts, blocks, sweep.notes, detail=detail)


def _lines(sweep: Sweep) -> list[tuple[str, list[Case]]]:
    """The cases along the first key, for each combination of the keys that do not move with it."""
    first, along = sweep.keys[0], len({written(case.values[sweep.keys[0]]) for case in sweep.cases})
    others = [
        key
        for key in sweep.keys
        if len({(written(case.values[first]), written(case.values[key])) for case in sweep.cases}) > along
    ]
    lines = defaultdict(list)
    for case in sweep.cases:
        if case.error is None:
            lines[named(sweep, case, others)].append(case)
    return list(lines.items())[:MOST_LINES]


def _titled(sweep: Sweep, name: str) -> tuple[str, str, float]:
    """A figure's title, the unit of its axis, and its scale."""
    is_money = name.endswith(("cost", "objective", "value", "per_year", "investment"))
    unit = "%" if name in _SHARES else sweep.currency if is_money else ""
    return titled(name), unit, 100.0 if name in _SHARES else 1.0


def _chart(sweep: Sweep, name: str) -> Chart:
    key, (title, unit, scale) = sweep.keys[0], _titled(sweep, name)
    is_numeric = all(type(case.values[key]) in (int, float) for case in sweep.cases if case.error is None)
    traces = []
    for (line, cases), colour in zip(_lines(sweep), cycle(COLOURS), strict=False):
        known = [case for case in cases if name in case.figures]
        known = sorted(known, key=lambda case: case.values[key]) if is_numeric else known
        x: list[Any] = [case.values[key] if is_numeric else charts.text(written(case.values[key])) for case in known]
        trace = charts.line(line or title, x, [case.figures[name] * scale for case in known], colour)
        traces.append(trace | {"mode": "lines+markers"})
    return Chart(title, traces, unit, key, layout={"xaxis": {"type": "linear" if is_numeric else "category"}})


def _trade_off(sweep: Sweep, name: str) -> Chart:
    (title, unit, scale), cost = _titled(sweep, name), _cost_name(sweep)
    traces: list[Trace] = []
    for (line, cases), colour in zip(_lines(sweep), cycle(COLOURS), strict=False):
        x = charts.numbers([case.figures.get(name, 0.0) * scale for case in cases])
        trace = charts.line(line, x, [case.figures[cost] for case in cases], colour)
        traces.append(trace | {"mode": "lines+markers", "text": [charts.text(named(sweep, case)) for case in cases]})
    caption = "Each point is a case. Point at one to see its values."
    x_title = f"{title} ({unit})" if unit else title
    return Chart(f"Cost against {label(name)}", traces, sweep.currency, x_title, caption, {"hovermode": "closest"})
