"""A member's headroom: what it reports of that, and what it keeps free for the reserves that the community has sold."""

from math import inf

import numpy as np

from gridkeel.live.community.messages import Room
from gridkeel.lp import Expr, Operand, as_expr, total
from gridkeel.markets.reserves import MARKET, Reserves
from gridkeel.model.operation import State
from gridkeel.model.problem import Headroom, Problem
from gridkeel.model.settings import LARGEST
from gridkeel.optimization.plan import Plan
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats, Span

_FIRM_HOURS = 1.0  # for how long headroom counts that no storage bounds


def as_room(lines: Floats) -> Room:
    up_kw, down_kw, stored_kwh, room_kwh = np.clip(lines, 0, LARGEST).round(6).tolist()
    return Room(up_kw=up_kw, down_kw=down_kw, stored_kwh=stored_kwh, room_kwh=room_kwh)


def as_lines(room: Room) -> Floats:
    return np.maximum([room.up_kw, room.down_kw, room.stored_kwh, room.room_kwh], 0.0)


def _summed(model: Problem) -> list[Expr]:
    """Return the fields of a Room as expressions, summed over the assets."""

    def fields(room: Headroom) -> list[Operand]:
        sides = ((room.up_kw, room.stored_kwh), (room.down_kw, room.room_kwh))
        return [room.up_kw, room.down_kw, *(kwh[1] if kwh else kw * _FIRM_HOURS for kw, kwh in sides)]

    nothing = [as_expr(np.zeros((1, model.steps)))] * 4
    return [total(each) for each in zip(nothing, *map(fields, model.headrooms().values()), strict=True)]


def room_of(plan: Plan) -> Room:
    """Return how far a member could leave a plan, within its own connection and cables."""
    lines, meter = np.array([plan.mean(each) for each in _summed(plan.model)]), plan.model.meter
    lines[0] = np.minimum(lines[0], plan.mean(np.minimum(meter.max_export_kw, LARGEST)) + plan.grid_kw)
    lines[1] = np.minimum(lines[1], plan.mean(np.minimum(meter.max_import_kw, LARGEST)) - plan.grid_kw)
    if plan.model.circuits:
        lines[:2] = plan.free_kw
    return as_room(lines)


def response_s(plan: Plan) -> float:
    """Return how long the slowest of a member's flexible assets takes to cross its range."""
    times_s = [0.0]
    for asset in (plan.site.assets[name] for name in plan.model.headrooms()):
        range_kw = asset.rated_kw[1] - asset.rated_kw[0]
        times_s.append(asset.response_s + min(range_kw, LARGEST) / (asset.response_kw_per_second or inf))
    return min(max(times_s), LARGEST)


def hold(held: Room, model: Problem) -> None:
    """Make a member's plan keep some headroom free."""
    model.owner, lines = "community", as_lines(held)
    for needed, free, unit in zip(lines, _summed(model), ("kW", "kW", "kWh", "kWh"), strict=True):
        if needed.any():
            model.soft_constraint("its share of the reserves is not held", needed[None] - free, unit)
    exchange_kw, meter = model.expected(model.summed_kw()), model.meter
    for needed_kw, limit_kw, sign in ((lines[0], meter.max_export_kw, -1.0), (lines[1], meter.max_import_kw, 1.0)):
        if needed_kw.any() and np.isfinite(limit_kw).all():
            beyond_kw = (exchange_kw * sign + needed_kw[None] - limit_kw) * (needed_kw[None] > 0)
            model.soft_constraint("its connection has no room for the reserves", beyond_kw, "kW")


def needed_for_reserves(site: Site, state: State, span: Span) -> dict[str, Floats]:
    """Return, by member, the fields of a Room × steps that the community's sales need of it."""
    if MARKET not in site.markets:
        return {}
    market, needed = Reserves.among(site.markets), dict[str, Floats]()
    for name, product in market.products.items():
        per_kw = [*(need.power + need.margin for need in product.needs), *(need.hours for need in product.needs)]
        for member, sold_kw in market.sold_kw(state.markets[MARKET], name, span).items():
            needed[member] = needed.get(member, 0.0) + np.outer(per_kw, np.nan_to_num(sold_kw))
    return needed
