"""A community's plan for people."""

import numpy as np

from gridkeel.report import charts, feeders, plans
from gridkeel.report.charts import COLOURS, INK, Chart
from gridkeel.report.community.accounts import MOST_DRAWN, account_blocks, against_alone, bill_table, losers, warnings
from gridkeel.report.page import Page
from gridkeel.report.table import Table, label, number, percent
from gridkeel.report.terminal import listed
from gridkeel.studies.community.plan import CommunityPlan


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


def headline(made: CommunityPlan) -> str:
    if made.community.sharing.coordination == "alone":
        return f"{plans.headline(made.plan)} Each member plans for itself."
    saving = against_alone(made.saving, made.community.currency)
    return f"{plans.headline(made.plan)} That is {saving}. {how(made)}".strip()


def summary(made: CommunityPlan) -> list[str | Table]:
    return [
        f"{made.community.name}: {headline(made)}",
        plans.schedule_table(made.plan),
        plans.cost_table(made.plan),
        bill_table(made.community, made.bills),
        *feeders.summary(made.plan),
        listed("loses", losers(made.community, made.bills)),
        listed("shortfall", made.shortfalls),
        listed("note", made.notes),
    ]


def page(made: CommunityPlan) -> Page:
    community, plan = made.community, made.plan
    figures = [
        ("Expected cost", f"{number(made.expected_cost)} {community.currency}"),
        ("The members alone", f"{number(made.alone_cost)} {community.currency}"),
        ("Highest mean import", f"{number(max(plan.grid_kw.max(), 0), 1)} kW"),
        ("Self-sufficiency", percent(plan.totals["self_sufficiency"])),
    ]
    blocks = [*account_blocks(community, made.accounts, made.bills), *_exchanges(made), *_residuals(made)]
    alerts = [*map(str, made.shortfalls), *warnings(community, made.bills)]
    whole = Page(community.name, headline(made), figures, alerts, [*blocks, plans.cost_table(plan)], made.notes)
    return feeders.added_to(whole, plan)


def _exchanges(made: CommunityPlan) -> list[Chart]:
    plan, times = made.plan, charts.edges(made.plan.span)
    total = charts.forecast_range("community", times, plan.exchange_kw, plan.probabilities, COLOURS[0])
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
