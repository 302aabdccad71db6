"""A warranty's budget of cycles, and assets that a battery may not feed."""

from collections.abc import Collection

import numpy as np

from gridkeel.lp import Expr, Numbers, spread
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import Problem
from gridkeel.model.surplus import flows_kw, positive_part


def keep_daily_budget(model: Problem, discharge: Expr, budget_kwh: float, used_kwh: float, most_kwh: Numbers) -> None:
    """Limit each day's discharge. `most_kwh` is what a day could come to anyway: below the budget, it needs no row."""
    days = model.span.period("day") - model.span.period("day")[0]
    left_kwh = np.maximum(budget_kwh - used_kwh * (np.arange(days[-1] + 1) == 0), 0.0)
    if len(tight := np.flatnonzero(most_kwh > left_kwh)):
        firsts, counts = np.searchsorted(days, tight), np.bincount(days)[tight]
        place = np.arange(counts.max())
        steps = np.minimum(firsts[:, None] + place, model.steps - 1)
        model.require((discharge[:, steps] * (place < counts[:, None])).sum(-1) * model.hours <= left_kwh[tight])


def most_daily_kwh(model: Problem, limits_kw: tuple[float, float], round_trip: float, usable_kwh: float) -> Numbers:
    """Return, by day, the most that a battery can discharge, if it spends the rest of the day on charging."""
    hours, stored_kw = (
        np.bincount(model.span.period("day") - model.span.period("day")[0]) * model.hours,
        limits_kw[0] * round_trip,
    )
    discharge_kw = limits_kw[1]
    return discharge_kw * np.minimum(hours, (usable_kwh + hours * stored_kw) / max(discharge_kw + stored_kw, 1e-12))


def never_feed(model: Problem, discharge: Expr, names: Collection[str]) -> None:
    """Allow no more discharge than the rest of the site lacks, wherever the named assets take more than its surplus."""
    names = [name for name in names if name not in model.meter.submetered]
    others = [name for name in model.flows[ELECTRICITY] if name != model.owner and name not in names]
    barred_kw = sum((positive_part(model, flows_kw(model, [name])) for name in names), flows_kw(model, []))
    rest_kw = flows_kw(model, others)
    most_kw = model.program.bounds(discharge)[1]
    # What they may take beyond the surplus; where that is nothing, the battery is free.
    open_kw = np.maximum(np.minimum(*(model.program.bounds(each)[1] for each in (barred_kw, barred_kw + rest_kw))), 0)
    if not (is_open := open_kw > 0).any():
        return
    lacking_kw = positive_part(model, rest_kw)
    beyond_kw = discharge - model.band_slack_kw(float(most_kw.max())) - lacking_kw
    if model.information.meter_feedback and not _may_sell(model):
        model.require(beyond_kw[is_open] <= 0)
        return
    sold_kw, uncovered_kw = (model.program.variable(open_kw.shape, upper=each) for each in (most_kw, open_kw))
    model.require(beyond_kw <= sold_kw)
    model.require(barred_kw + rest_kw - lacking_kw <= uncovered_kw)
    # The hull of "one or the other", which settles most steps without a binary.
    model.require(sold_kw / np.maximum(most_kw, 1e-6) + uncovered_kw / np.maximum(open_kw, 1e-6) <= 1)
    model.never_both(sold_kw, uncovered_kw)
    model.prefer_early((sold_kw + uncovered_kw) * 0.01)


def _may_sell(model: Problem) -> bool:
    """Return whether export ever pays more than some energy in the horizon costs."""
    import_price, export_price = (spread(model.mean(each), (1, model.steps)) for each in model.meter.marginal_prices())
    return bool(export_price.max() > min(import_price.min(), export_price.min()) + 1e-9)
