"""A community's plan or backtest for people: what it saves, who pays what, and the flows between members."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridkeel.report import backtests, charts, plans
from gridkeel.report.charts import COLOURS, INK, Chart
from gridkeel.report.page import Page
from gridkeel.report.table import Table, label, number, percent
from gridkeel.report.terminal import listed
from gridkeel.site.community import Community
from gridkeel.studies.community.backtest import CommunityBacktest
from gridkeel.studies.community.bills import EXACT_UP_TO, Accounts
from gridkeel.studies.community.plan import CommunityPlan

MOST_DRAWN = 24  # members in a chart; the others are summed
Bills = Mapping[str, Mapping[str, Any]]
_RULES = {"mid_market": "mid-market", "pro_rata": "pro rata", "shapley": "Shapley"}


def _against_alone(saving: float, currency: str) -> str:
    return f"{number(abs(saving))} {currency} {'less' if saving >= -0.005 else 'more'} than the members pay alone"


def bill_table(community: Community, bills: Bills) -> Table:
    billing = community.sharing.billing
    others = [rule for rule in _RULES if rule != billing]

    def row(name: str, own: list[Mapping[str, Any]]) -> list[str]:
        cells = [number(sum(each[key] for each in own)) for key in ("alone_cost", "bill", "gain")]
        cells += [number(sum(each["bills"][rule] for each in own)) for rule in others]
        error = f"± {number(own[0]['shapley_error'])}" if len(own) == 1 else ""
        return [name, *cells, *([error] * is_sampled)]

    is_sampled = len(bills) > EXACT_UP_TO
    rows = [*(row(name, [own]) for name, own in bills.items()), row("total", list(bills.values()))]
    header = ["member", "alone", f"bill ({_RULES[billing]})", "gain", *(_RULES[rule] for rule in others)]
    return Table([*header, *(["Shapley's error"] * is_sampled)], rows, f"Who pays what ({community.currency})")


def losers(community: Community, bills: Bills) -> list[str]:
    return [
        f"{name} pays {number(-own['gain'])} {community.currency} more than alone."
        for name, own in bills.items()
        if own["loses"]
    ]


def how(made: CommunityPlan) -> str:
    report, currency = made.report, made.community.currency
    if "residuals" in report:
        return (
            f"ADMM {'converged in' if report['converged'] else 'stopped after'} {report['rounds']} rounds, with a "
            f"primal residual of {report['primal_residual_kw']:.2g} kW and a dual one of "
            f"{report['dual_residual_per_kwh']:.2g} {currency}/kWh."
        )
    if "most_gain_by_deviating" in report:
        return (
            f"After {report['rounds']} rounds of best responses, no member could gain more than "
            f"{report['most_gain_by_deviating']:.2g} {currency} by deviating. "
            f"The central plan costs {number(report['central_cost'])} {currency}."
        )
    return ""


def plan_headline(made: CommunityPlan) -> str:
    if made.community.sharing.coordination == "alone":
        return f"{plans.headline(made.plan)} Each member plans for itself."
    saving = _against_alone(made.alone_cost - made.expected_cost, made.community.currency)
    return f"{plans.headline(made.plan)} That is {saving}. {how(made)}".strip()


def plan_summary(made: CommunityPlan) -> list[str | Table]:
    return [
        f"{made.community.name}: {plan_headline(made)}",
        plans.schedule_table(made.plan),
        plans.cost_table(made.plan),
        bill_table(made.community, made.bills),
        listed("loses", losers(made.community, made.bills)),
        listed("shortfall", made.shortfalls),
        listed("note", made.notes),
    ]


def plan_page(made: CommunityPlan) -> Page:
    community, plan = made.community, made.plan
    figures = [
        ("Expected cost", f"{number(made.expected_cost)} {community.currency}"),
        ("The members alone", f"{number(made.alone_cost)} {community.currency}"),
        ("Highest mean import", f"{number(max(plan.grid_kw.max(), 0), 1)} kW"),
        ("Self-sufficiency", percent(plan.totals["self_sufficiency"])),
    ]
    blocks = [*_accounts(community, made.accounts, made.bills), *_exchanges(made), *_residuals(made)]
    warnings = [*map(str, made.shortfalls), *_one_warning(losers(community, made.bills))]
    return Page(community.name, plan_headline(made), figures, warnings, [*blocks, plans.cost_table(plan)], made.notes)


def _one_warning(lines: list[str]) -> list[str]:
    return [" ".join(lines)] if lines else []


def _backtest_headline(result: CommunityBacktest) -> str:
    if result.saving is None or result.subject == "alone":
        return backtests.headline(result)
    return f"{backtests.headline(result)} It cost {_against_alone(result.saving, result.site.currency)}."


def backtest_summary(result: CommunityBacktest) -> list[str | Table]:
    _, *rest = backtests.summary(result)
    bills = [bill_table(result.community, result.bills)] if result.bills else []
    losing = listed("loses", losers(result.community, result.bills))
    return [f"{result.site.name}: {_backtest_headline(result)}", *rest[:-1], *bills, losing, rest[-1]]


def backtest_page(result: CommunityBacktest) -> Page:
    page = backtests.page(result)
    page.lead = _backtest_headline(result)
    if result.accounts and result.saving is not None:
        page.figures = [("Saved against alone", f"{number(result.saving, 0)} {result.site.currency}"), *page.figures]
        page.blocks[:0] = _accounts(result.community, result.accounts, result.bills)
        page.warnings = [*page.warnings, *_one_warning(losers(result.community, result.bills))]
    return page


def _accounts(community: Community, accounts: Accounts, bills: Bills) -> list[Chart | Table | str]:
    traces = [
        charts.bars(title, {name: own[key] for name, own in bills.items()}, colour)
        for title, key, colour in (("alone", "alone_cost", COLOURS[7]), ("in the community", "bill", COLOURS[0]))
    ]
    chart = Chart("Each member's bill", traces, community.currency, layout={"xaxis": {"type": "category"}})
    return [_flows(accounts), chart, bill_table(community, bills)]


def _flows(accounts: Accounts) -> Chart:
    """Givers on the left and takers on the right, with the rest of the world as one more of each."""
    shared_kwh = accounts.flows_kwh
    from_outside, to_outside = accounts.import_kwh - shared_kwh.sum(0), accounts.export_kwh - shared_kwh.sum(1)
    flows_kwh = np.block([[shared_kwh, to_outside[:, None]], [from_outside[None], np.zeros((1, 1))]])
    names = list(accounts.names)
    if len(names) > MOST_DRAWN:
        places = np.append(np.minimum(np.arange(len(names)), MOST_DRAWN), MOST_DRAWN + 1)
        merge = (places[:, None] == np.arange(MOST_DRAWN + 2)).astype(float)
        flows_kwh, names = merge.T @ flows_kwh @ merge, [*names[:MOST_DRAWN], "all others"]
    colours = [*charts.colours(names).values(), "#B8BDC4"]
    givers, takers = np.nonzero(flows_kwh > 1e-6 * flows_kwh.max())
    shades = ["rgba({},{},{},0.4)".format(*bytes.fromhex(colour[1:])) for colour in colours]
    links = {"source": givers, "target": takers + len(colours), "value": charts.numbers(flows_kwh[givers, takers])}
    trace = {
        "type": "sankey",
        "valuesuffix": " kWh",
        "node": {
            "label": [*map(charts.text, names), "grid"] * 2,
            "color": colours * 2,
            "pad": 10,
            "line": {"width": 0},
        },
        "link": links | {"color": [shades[giver] for giver in givers]},
    }
    caption = (
        f"From givers on the left to takers on the right. {number(float(shared_kwh.sum()), 0)} kWh stay among the "
        "members. Common assets count with the grid."
    )
    height_px = min(240 + 16 * len(names), 600)
    return Chart(
        "Flows between members", [trace], caption=caption, layout={"hovermode": "closest"}, height_px=height_px
    )


def _exchanges(made: CommunityPlan) -> list[Chart]:
    plan, times = made.plan, charts.edges(made.plan.span)
    total = charts.fan("community", times, plan.exchange_kw, plan.probabilities, COLOURS[0])
    total.append(charts.stairs("members alone", times, made.alone_kw, COLOURS[4]))
    for name, limit_kw in (("import", plan.model.meter.max_import_kw), ("export", -plan.model.meter.max_export_kw)):
        if np.isfinite(limit_kw).all():
            total.append(charts.stairs(f"{name} limit", times, plan.mean(limit_kw), INK, dash="dot", width=1))
    colour = charts.colours(list(plan.assets)[:MOST_DRAWN])
    each = [charts.stairs(name, times, plan.assets[name]["power_kw"], colour[name]) for name in colour]
    return [
        Chart("At the shared connection", total, "kW", caption="Positive is import."),
        Chart("Each member and common asset", each, "kW", height_px=340),
    ]


def _residuals(made: CommunityPlan) -> list[Chart]:
    if not (residuals := made.report.get("residuals")):
        return []
    rounds = list(range(1, len(residuals) + 1))
    traces = [
        charts.line(label(key).replace("per (kWh)", "(a kWh)"), rounds, []) | {"y": [each[key] for each in residuals]}
        for key in residuals[0]
    ]
    return [Chart("ADMM's residuals", traces, x_title="round", layout={"yaxis": {"type": "log"}}, height_px=240)]
