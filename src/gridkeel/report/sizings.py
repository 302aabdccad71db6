"""A sizing for people: in the terminal, and as a page."""

from math import isfinite

import numpy as np

from gridkeel.report import charts
from gridkeel.report.charts import COLOURS, INK, Chart
from gridkeel.report.page import Page
from gridkeel.report.table import Table, number, titled
from gridkeel.report.terminal import listed
from gridkeel.studies.sizing.result import Curve, Sizing
from gridkeel.timeseries.timeline import plain_time

_FLAT_SHARE = 0.01
_PARTS = {"running": "Bill and running costs", "salvage": "Life left at the end"}


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _money(result: Sizing, amount: float) -> str:
    return f"{number(amount, 0)} {result.site.currency}"


def _unit(result: Sizing, name: str) -> tuple[float, str]:
    """Return what one unit of size is, as far as the site file or the asset says."""
    asset = result.site.assets[name]
    rated_kw = max(map(abs, asset.rated_kw))
    if named := result.space.terms.assets[name].unit:
        return 1.0, named
    if asset.storage_kwh:
        return asset.storage_kwh, "kWh"
    return (rated_kw, "kW") if isfinite(rated_kw) and rated_kw else (1.0, "units")


def _amount(result: Sizing, name: str, size: float) -> str:
    each, unit = _unit(result, name)
    return f"{_short(size * each)} {unit}" if size else "none"


def _bought(result: Sizing, design: tuple[float, ...]) -> str:
    products = result.space.products(design)
    named = [
        f"{product.name} as {name}" if (product := products.get(name)) else f"{_amount(result, name, size)} of {name}"
        for name, size in result.sizes_of(design).items()
        if size
    ]
    return " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))


def _baseline_name(result: Sizing) -> str:
    bought = _bought(result, result.baseline[0]) if result.baseline else ""
    return f"{bought} alone" if bought else "buying nothing"


def headline(result: Sizing) -> str:
    economics, gains, bought = result.space.economics, result.gains, _bought(result, result.design)
    terms = f"over {economics.years:g} years at {economics.discount_rate:.1%}"
    if not bought:
        return f"Buy nothing: no size pays for itself {terms}."
    buy = f"{bought}, for {_money(result, economics.present_costs(result.project)['investment'])}"
    if result.space.excess(result.operation):
        return f"No design serves enough of the load. The nearest is {buy}."
    if not result.baseline or result.baseline[0] == result.design:
        return f"Buy {buy}. The net present cost is {_money(result, result.net_present_cost)} {terms}."
    value, against = gains["net_present_value"], _baseline_name(result)
    if value < 0:
        return f"The best that the limits allow is {buy}. Against {against}, it loses {_money(result, -value)} {terms}."
    payback = f"pays back in {number(years, 1)} years, and " if (years := gains.get("payback_years")) else ""
    return f"Buy {buy}. Against {against}, it {payback}gains {_money(result, value)} {terms}."


def key_figures(result: Sizing) -> list[tuple[str, str]]:
    found, gains = [("Net present cost", _money(result, result.net_present_cost))], result.gains
    if result.cost_per_kwh is not None:
        found.append(("Cost per kWh", f"{number(result.cost_per_kwh, 4)} {result.site.currency}"))
    if result.baseline and result.baseline[0] != result.design:
        found.append(("Saving a year", _money(result, gains["saving_per_year"])))
        found.append(("Payback", f"{number(gains['payback_years'], 1)} years" if "payback_years" in gains else "never"))
    if "internal_rate_of_return" in gains:
        found.append(("Internal rate of return", f"{gains['internal_rate_of_return']:.1%}"))
    return found


def _flat_range(result: Sizing, name: str) -> str:
    if name not in result.curves:
        return "fixed"
    sizes, costs, loses = map(np.array, result.curves[name])
    near = sizes[(costs <= result.net_present_cost + _FLAT_SHARE * abs(result.net_present_cost)) & ~loses]
    each, unit = _unit(result, name)
    return f"{_short(near.min() * each)} to {_short(near.max() * each)} {unit}" if len(near) else "–"


def purchases(result: Sizing) -> Table:
    rows = [
        [
            name,
            _amount(result, name, size),
            _flat_range(result, name),
            number(float(each.investment), 0),
            "–" if not size else number(float(each.life_years), 1) if each.life_years < 100 else "over 100",
        ]
        for (name, size), each in zip(result.sizes.items(), result.project.purchases, strict=True)
    ]
    header = ["asset", "size", "within 1% of the cost", f"investment ({result.site.currency})", "life (years)"]
    return Table(header, rows, "What to buy")


def sensitivities(result: Sizing) -> Table:
    names, value = list(result.curves), result.gains.get("net_present_value")
    own = ("as given", result.net_present_cost, value, float(result.operation.lost_load_share), result.sizes)
    cases = [own, *((f"{it.change.replace('_', ' ')} {it.factor - 1:+.0%}", *it[2:]) for it in result.sensitivities)]
    loses = any(case[3] > 1e-9 for case in cases)
    rows = [
        [change, number(cost, 0), number(gain, 0), *[f"{100 * lost:.2g}%"] * loses]
        + [_amount(result, name, sizes[name]) for name in names]
        for change, cost, gain, lost, sizes in cases
    ]
    header = ["if", "net present cost", "gain", *["lost load"] * loses, *(f"best {name}" for name in names)]
    return Table(header, rows, "If prices or the load move")


def foresight(result: Sizing) -> str:
    perfect = result.perfect_foresight
    if not perfect or result.policy == "perfect" or not any(result.design):
        return ""
    if "overstated_by" not in perfect:
        cost = perfect["net_present_cost"]
        return (
            f"Judged with perfect foresight, which no site has, these sizes would cost {_money(result, cost)}: "
            f"{_money(result, result.net_present_cost - cost)} too little."
        )
    error = perfect["overstated_by"]
    return (
        f"Judged with perfect foresight, which no site has, the gain would be "
        f"{_money(result, perfect['net_present_value'])}: {'overstated' if error >= 0 else 'understated'} by "
        f"{_money(result, abs(error))}."
    )


def _method(result: Sizing) -> str:
    first, last = (plain_time(result.site.timeline.iso(step)) for step in (result.span.start, result.span.stop))
    count = len(result.tried)
    return f"From {count} backtest{'s' * (count > 1)} of the policy {result.policy}, {first} to {last}."


def summary(result: Sizing) -> list[str | Table]:
    return [
        f"{result.site.name}: {headline(result)}",
        purchases(result),
        "\n".join(f"{what:<25}{value}" for what, value in key_figures(result)),
        sensitivities(result) if result.sensitivities else "",
        foresight(result),
        _method(result),
        listed("warning", result.warnings),
        listed("note", result.remarks),
    ]


def page(result: Sizing) -> Page:
    blocks: list[Chart | Table | str] = [purchases(result), _cash_flow(result)]
    blocks += [_curve(result, name, curve) for name, curve in result.curves.items()]
    blocks += [sensitivities(result)] * bool(result.sensitivities) + [text for text in [foresight(result)] if text]
    estimated = "Curves, ranges and the best sizes under a change are estimates, corrected by those backtests."
    notes = [f"{_method(result)} {estimated}", *result.remarks]
    return Page(f"{result.site.name}: sizing", headline(result), key_figures(result), result.warnings, blocks, notes)


def _cash_flow(result: Sizing) -> Chart:
    economics, caption = result.space.economics, "Undiscounted."
    flows = {name: -costs for name, costs in economics.cash_flows(result.project).items()}
    names = dict(_PARTS)
    if result.baseline and result.baseline[0] != result.design:
        flows = {
            key: flows[key] + it for key, it in economics.cash_flows(result.space.project(*result.baseline)).items()
        }
        names["running"], caption = "Saving", f"Against {_baseline_name(result)}, undiscounted."
    years = list(range(len(flows["running"])))
    traces = [
        charts.bars(names.get(key, titled(key)), {}, colour) | {"x": years, "y": charts.numbers(np.round(amounts))}
        for (key, amounts), colour in zip(flows.items(), np.take(COLOURS, [0, 1, 3, 2, 5]).tolist(), strict=True)
        if amounts.any()
    ]
    traces.append(charts.line("Sum so far", years, np.round(np.sum(list(flows.values()), axis=0).cumsum()), INK))
    return Chart("Cash flow by year", traces, result.site.currency, "year", caption, {"barmode": "relative"}, 320)


def _curve(result: Sizing, name: str, curve: Curve) -> Chart:
    (each, unit), (sizes, costs, loses) = _unit(result, name), map(np.array, curve)
    mode = {"mode": "lines+markers"} if name in result.space.choices else {}
    traces = [charts.line("Estimate", charts.numbers(sizes[~loses] * each), costs[~loses].round(), COLOURS[0]) | mode]
    if loses.any():
        x = charts.numbers(sizes[loses] * each)
        traces.append(charts.line("Loses too much load", x, costs[loses].round(), COLOURS[4], dash="dot") | mode)
    chosen = charts.line("The answer", [result.sizes[name] * each], [round(result.net_present_cost)])
    traces.append(chosen | {"mode": "markers", "marker": {"size": 11, "color": INK}})
    # From a tenth below the answer's cost, so that a flat optimum is not drawn as a deep one.
    margin = 0.1 * abs(result.net_present_cost) + 1
    low, high = min(costs.min(), result.net_present_cost - margin), max(costs.max(), result.net_present_cost + margin)
    layout = {"yaxis": {"range": [float(low), float(high + 0.03 * (high - low))]}}
    caption = f"With the other sizes as in the answer. Within 1% of its cost: {_flat_range(result, name)}."
    return Chart(f"Net present cost against {name}", traces, result.site.currency, unit, caption, layout)
