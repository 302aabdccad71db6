"""Reserves in a plan: what each asset holds of each product, and the headroom that this takes.

For each asset, with S the kW it holds of a product, in each direction:

    Σ (power + margin) × S ≤ its free power, calls aside        Σ endurance × S ≤ its energy at both ends of the step
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridkeel.lp import Expr, Operand, as_expr, total
from gridkeel.markets.day_ahead import block_numbers, is_open
from gridkeel.markets.reserves.product import DOWN, UP, Product
from gridkeel.model.problem import Headroom, Problem, ReserveCommitment, SoftConstraint
from gridkeel.timeseries.timeline import Bools, Floats

# Beside 1 for capacity that is not held: the margin is spent to restore the charge, but never for a gain.
_MARGIN_WORTH = 0.05
# With hindsight, calls excuse what they would in closed loop: a margin in use, and energy not yet restored.
_RESTORING_STEPS = 4


@dataclass
class Holding:
    """One product in one plan."""

    name: str
    product: Product
    held_kw: dict[str, Expr]  # by asset
    sold_kw: dict[str, Floats]  # by asset; 0 where nothing is sold
    is_open: Bools  # the steps in which the plan chooses how much to sell
    shares: tuple[Floats, Floats]  # called up, and down

    @property
    def total_kw(self) -> Expr:
        return total(self.held_kw.values())

    @property
    def called_share(self) -> Floats:
        """Return the share that a plan expects to be called. Positive is consumption."""
        return self.shares[DOWN] - self.shares[UP]


def hold(
    model: Problem, name: str, product: Product, sold_kw: Mapping[str, Floats], reach_kw: Mapping[str, list[float]]
) -> Holding:
    """A product's variables. `sold_kw` is by asset, and NaN where nothing has been bid."""
    nothing = np.zeros(model.steps)
    biddable = is_open(model.span, product.gate_closure)
    for each_kw in sold_kw.values():
        biddable &= np.isnan(each_kw)
    most_kw = {
        asset: min(_most_kw(product, reach), _timely_kw(model, asset, product)) for asset, reach in reach_kw.items()
    }
    most_kw = {asset: kw for asset, kw in most_kw.items() if product.assets is None or asset in product.assets}
    bid_kw = min(sum(most_kw.values()), np.inf if product.max_bid_kw is None else product.max_bid_kw)
    bid_kw = bid_kw if bid_kw >= max(product.min_bid_kw, product.bid_step_kw) else 0.0
    sold = {asset: np.nan_to_num(sold_kw.get(asset, nothing)) for asset in most_kw | dict(sold_kw)}
    held = {
        asset: model.power(upper=sold[asset] + biddable * min(kw, bid_kw), shared=True) for asset, kw in most_kw.items()
    }
    holding = Holding(name, product, held, sold, biddable, product.planned_shares(model))
    if held and bid_kw and biddable.any():
        _bid_in_blocks(model, holding, bid_kw)
    _earn(model, holding)
    model.show(column(name), holding.total_kw + nothing)
    for asset in held if len(held) > 1 else ():
        model.show(column(name, asset), held[asset])
    return holding


def column(product: str, asset: str | None = None) -> str:
    """The name under which a plan shows what is held."""
    return f"{product}_kw" if asset is None else f"{product}_by_{asset}_kw"


def reach(model: Problem, room: Headroom) -> list[float]:
    """The most headroom that any schedule could leave, up and down."""
    return [float(model.program.bounds(as_expr(kw))[1].max().clip(0, 1e9)) for kw in (room.up_kw, room.down_kw)]


def _most_kw(product: Product, reach_kw: list[float]) -> float:
    return min(kw / need.power for kw, need in zip(reach_kw, product.needs, strict=True) if need.power)


def _timely_kw(model: Problem, asset: str, product: Product) -> float:
    """Return how far an asset can move within a product's activation time."""
    if product.activation_time is None or asset not in model.assets:
        return np.inf
    return model.assets[asset].reach_kw(product.activation_time.total_seconds())


def _bid_in_blocks(model: Problem, holding: Holding, most_kw: float) -> None:
    """One quantity for each block. The least bid and the bid step are imposed only when the bid is made."""
    steps = np.flatnonzero(holding.is_open)
    blocks = np.unique(block_numbers(model.span, holding.product.block)[steps], return_inverse=True)[1]
    if blocks[-1] + 1 < len(steps) or len(holding.held_kw) > 1:
        bid_kw = model.program.variable((int(blocks[-1]) + 1,), upper=most_kw)
        model.require(holding.total_kw[0, steps] == bid_kw[blocks])


def _earn(model: Problem, holding: Holding) -> None:
    product, held_kw, name = holding.product, holding.total_kw, f"{holding.name}_capacity"
    price, sold_kw = product.capacity_price_per_kw_hour, sum(holding.sold_kw.values(), np.zeros(model.steps))
    if model.information.perfect_foresight:  # it is free to leave out what the site file says is sold
        model.pay(name, held_kw * (-model.hours * model.series(price)))
    else:
        model.pay(name, held_kw * (-model.hours * holding.is_open * model.given(price)))
        model.pay(name, -model.hours * sold_kw * model.series(price))
        missing_kw = sold_kw[None] - held_kw * ~holding.is_open
        model.soft_constraints.append(
            SoftConstraint(model.owner, f"{holding.name} is sold but not held", "kW", missing_kw, model.hours)
        )
    if (up := product.energy_price(UP)) and (down := product.energy_price(DOWN)):
        per_kw = holding.shares[DOWN] * model.given(down) - holding.shares[UP] * model.given(up)
        model.pay(f"{holding.name}_energy", held_kw * (per_kw * model.hours))


def take_headroom(model: Problem, asset: str, room: Headroom, holdings: list[Holding]) -> None:
    """Take the products out of the assets' headroom, so that no two share a kW or a kWh."""
    own = [(each, each.held_kw[asset]) for each in holdings if asset in each.held_kw]
    if not own:
        return
    called_kw = total(kw * each.called_share for each, kw in own if each.called_share.any())
    spare_kw = [
        _take_power(model, asset, side, free_kw, own) + _take_energy(model, side, energy_kwh, own)
        for side, free_kw, energy_kwh in (
            (UP, room.up_kw - called_kw, room.stored_kwh),
            (DOWN, room.down_kw + called_kw, room.room_kwh),
        )
    ]
    for side in (UP, DOWN) if room.ramp else ():
        assert room.ramp is not None
        ramp_kw = as_expr(room.ramp.running_kw[side])
        if np.isfinite(ramp_kw.constant).all():
            model.require(total(kw * each.product.needs[side].power for each, kw in own) <= ramp_kw)
    _take_speed(model, asset, room, own)
    up_kw, down_kw = (total(kw * each.product.needs[side].power for each, kw in own) for side in (UP, DOWN))
    full_call_kw = (-up_kw - called_kw, down_kw - called_kw)
    model.reserve_commitments[asset] = ReserveCommitment(called_kw, spare_kw[UP], spare_kw[DOWN], full_call_kw)


def _take_speed(model: Problem, asset: str, room: Headroom, own: list[tuple[Holding, Expr]]) -> None:
    """Within each activation time, the asset must reach all that it holds of products that are due by then."""
    timed = [(each.product, time, kw) for each, kw in own if (time := each.product.activation_time) is not None]
    for side in (UP, DOWN) if asset in model.assets else ():
        called = [each for each in timed if each[0].needs[side].power]
        for due, product in sorted({time: product for product, time, _ in called}.items()):
            due_kw = total(kw for _, time, kw in called if time <= due)
            if np.isfinite(most_kw := _timely_kw(model, asset, product)):
                model.require(due_kw <= most_kw)
            if (rate := room.ramp_kw_per_hour[side]) is not None:
                model.require(due_kw <= rate * (max(due.total_seconds() - model.assets[asset].response_s, 0) / 3600))


def _take_power(model: Problem, asset: str, side: int, free_kw: Expr, own: list[tuple[Holding, Expr]]) -> list[Operand]:
    needs = [(each.product.needs[side], each, kw) for each, kw in own]
    left_kw = free_kw - total(kw * (need.power + need.margin) for need, _, kw in needs if need.power + need.margin)
    if not any(need.margin for need, _, _ in needs):
        model.require(left_kw >= 0.0)
    elif model.information.perfect_foresight:
        recent_kw = total(kw * (each.shares[UP] + each.shares[DOWN]) for each, kw in own).rolling_sum(_RESTORING_STEPS)
        model.require(left_kw + recent_kw >= 0.0)
        model.require(free_kw >= total(kw * need.power for need, _, kw in needs if need.power))
    else:
        restoring_kw = model.power(upper=sum(each.sold_kw[asset] * need.margin for need, each, _ in needs))
        model.require(left_kw + restoring_kw >= 0.0)
        what = f"{asset} uses the margin that is kept for restoring its charge"
        model.soft_constraints.append(
            SoftConstraint(model.owner, what, "kW", restoring_kw, _MARGIN_WORTH * model.hours)
        )
    return [left_kw]


def _take_energy(
    model: Problem, side: int, energy_kwh: tuple[Operand, Operand] | None, own: list[tuple[Holding, Expr]]
) -> list[Operand]:
    """Keep the energy for full calls. The plan's first moment is exempt: a call may just have drawn on it."""
    lasting = [(kw, each.product.needs[side].hours) for each, kw in own if each.product.needs[side].hours]
    if energy_kwh is None or not lasting:
        return []
    needed_kwh = total(kw * hours for kw, hours in lasting)
    at_start, at_end = (each - needed_kwh for each in energy_kwh)
    if model.information.perfect_foresight:
        drawn_kwh = total(kw * (each.shares[side] * model.hours) for each, kw in own).rolling_sum(2)
        at_start, at_end = at_start + drawn_kwh.previous(), at_end + drawn_kwh
    model.require(at_end >= 0.0)
    if model.steps > 1:
        model.require(at_start[:, 1:] >= 0.0)
    following = np.minimum(np.arange(model.steps) + 1, model.steps - 1)
    return [at_end / model.hours, (energy_kwh[1] - needed_kwh[:, following]) / model.hours]


def held_kw(holdings: list[Holding], side: int) -> Expr:
    """Return the power held, with the margins, which are no more free than the capacity itself."""
    return total(each.total_kw * sum(each.product.needs[side][:2]) for each in holdings if each.held_kw)
