"""Reserves on their way to the meter: a full call must fit through every limit, and its energy is settled once."""

import numpy as np

from gridkeel.lp import Expr, total
from gridkeel.markets.market.settlement import DISPATCH, FEES, IMBALANCE
from gridkeel.markets.reserves.product import DOWN, UP
from gridkeel.markets.reserves.rows import Holding
from gridkeel.markets.tariff.billing import BASELINE
from gridkeel.markets.tariff.curves import most_exchange_kw
from gridkeel.model.operation import ELECTRICITY, Circuit
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Bools


def meet_the_meter(model: Problem, holdings: list[Holding]) -> None:
    """Add, once all components are built, that a full call must pass the meter and is no ordinary trade."""
    holdings = [each for each in holdings if each.held_kw]
    if not holdings:
        return
    for side in (UP, DOWN):
        _fit_through(model, side, holdings)
        for circuit in model.circuits:
            _fit_through_circuit(model, side, circuit, holdings)
    for knot in model.meter.breakpoints:
        if knot.above_name in (IMBALANCE, FEES):
            expected_kw = sum(model.mean(each.called_share) * sum(each.sold_kw.values()) for each in holdings)
            knot.baseline_kw = knot.baseline_kw + np.ravel(expected_kw)
        elif knot.above_name == DISPATCH:
            price = np.atleast_2d(knot.above_per_kwh)
            per_kw = (price if model.information.full_recourse else model.mean(price)) * -model.hours
            for each in holdings:
                if each.product.energy_price_per_kwh:
                    model.pay(DISPATCH, each.total_kw * (each.called_share * per_kw))
    _bill_the_baseline(model, holdings)


def _bill_the_baseline(model: Problem, holdings: list[Holding]) -> None:
    """Make a tariff price the exchange without the calls whose energy the reserve's buyer settles."""
    apart = [each for each in holdings if each.product.energy_price_per_kwh and each.called_share.any()]
    for knot in model.meter.breakpoints if apart else ():
        if knot.above_name == "import" and model.information.perfect_foresight:
            baseline_kw = model.meter.exchange - total(each.total_kw * each.called_share for each in apart)
            most_kw = most_exchange_kw(model)
            taken_kw, given_kw = model.power(upper=2 * most_kw), model.power(upper=2 * most_kw)
            model.require(taken_kw - given_kw == baseline_kw)
            if np.any(knot.below_per_kwh > knot.above_per_kwh):
                model.never_both(taken_kw, given_kw)
            model.pay(knot.above_name, taken_kw * (knot.above_per_kwh * model.hours))
            model.pay(knot.below_name, given_kw * (knot.below_per_kwh * -model.hours))
            knot.steers, knot.above_name, knot.below_name = False, None, None
        elif knot.above_name == "import" or not (knot.above_name or knot.is_limit):
            price, refund = (model.mean(np.atleast_2d(each)) for each in (knot.above_per_kwh, knot.below_per_kwh))
            for each in apart:
                sold_kw = sum(each.sold_kw.values())
                knot.baseline_kw = knot.baseline_kw + np.ravel(model.mean(each.called_share) * sold_kw)
                # What is still to be bid is charged the less favourable of the two prices.
                per_kw = np.where(each.called_share < 0, price, refund) * each.called_share * -model.hours
                model.pay(BASELINE, each.total_kw * (per_kw * each.is_open))


def _fit_through_circuit(model: Problem, side: int, circuit: Circuit, holdings: list[Holding]) -> None:
    """Keep a full call on the assets behind a cable or an inverter within its limit."""
    sign, limit_kw = (1.0, circuit.most_kw) if side == DOWN else (-1.0, circuit.least_kw)
    own = [each for each in holdings if each.product.needs[side].power and each.held_kw.keys() & set(circuit.assets)]
    is_limited = np.isfinite(limit_kw) & np.any([_is_held(each) for each in own], axis=0)
    if not is_limited.any():
        return
    commitments = model.reserve_commitments
    carried_kw = total(model.expected(model.power_of(name)) * circuit.share(name) for name in circuit.assets) + total(
        commitments[name].full_call_kw[side] * circuit.share(name) for name in circuit.assets if name in commitments
    )
    excess_kw = (carried_kw - np.where(is_limited, limit_kw, 0.0)) * (sign * np.atleast_2d(is_limited))
    what = f"a full call would exceed the limit of the circuit of {', '.join(circuit.assets)}"
    model.soft_constraint(what, excess_kw, "kW", 2 * model.hours / min(map(circuit.share, circuit.assets)))


def _is_held(holding: Holding) -> Bools:
    return holding.is_open | (sum(holding.sold_kw.values()) > 0)


def _fit_through(model: Problem, side: int, holdings: list[Holding]) -> None:
    """Keep a full call, on top of the expected exchange, within the connection and the limits that were sold."""
    sign = 1.0 if side == DOWN else -1.0
    limit_kw = model.meter.range_kw()[side] * sign
    is_limited = np.isfinite(limit_kw)
    offers = [peak for peak in model.meter.peaks if peak.limit is not None and (peak.weights * sign > 0).any()]
    if not any(each.product.needs[side].power for each in holdings) or not (offers or is_limited.any()):
        return
    flow = model.summed_kw()
    given_kw = model.mean(np.atleast_2d(flow.constant))[0] * sign
    chosen_kw = Expr(flow.terms, 0.0, (model.shape[0], model.steps)) * sign
    full_kw = total(each.total_kw * (each.product.needs[side].power - each.called_share * sign) for each in holdings)
    if is_limited.any():  # what the net load takes beyond the limit is no fault of the reserves
        left_kw = np.maximum(np.where(is_limited, limit_kw, 0.0) - given_kw, 0.0)
        _may_not_exceed(model, (chosen_kw + full_kw - left_kw) * is_limited, side, holdings, is_limited)
    for peak in offers:
        assert peak.limit is not None
        highest_kw = (chosen_kw + full_kw + given_kw) * np.abs(peak.weights)
        model.require(highest_kw[:, peak.weights * sign > 0] <= peak.limit)


def _may_not_exceed(model: Problem, excess_kw: Expr, side: int, holdings: list[Holding], where: Bools) -> None:
    if (
        model.information.perfect_foresight
    ):  # a controller sells on its forecast of the net load, which may prove too kind
        if all(flow.terms for flow in model.flows[ELECTRICITY].values()):
            model.soft_constraint("a full call would exceed the connection", excess_kw, "kW", model.hours)
        return
    is_held = where & np.any([_is_held(each) for each in holdings], axis=0)
    what = f"a full call would exceed the limit on {'import' if side == DOWN else 'export'}"
    model.soft_constraint(what, excess_kw * is_held, "kW", model.hours / 2)
