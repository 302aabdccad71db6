"""Base points and participation factors that hold for every forecast error within bounds.

After Damisa, Nwulu and Sun, "A robust optimization model for prosumer microgrids considering uncertainties in prosumer
generation": each asset runs at base − factor × (net load − its forecast). No factor is negative, so a limit holds for
all errors if it holds at the two ends. The budget over a horizon is that of Bertsimas and Sim, "The price of
robustness".

The variable here is share = factor × the covered part of the bounds. Shares that add up to less than 1 therefore cover
bounds that much narrower, which is how a plan that cannot cover everything covers most.
"""

import numpy as np

from gridkeel.errors import InputError
from gridkeel.lp import Expr, as_expr
from gridkeel.model.meter import Curtailment
from gridkeel.model.problem import OWN_NEED_WORTH, Headroom, Problem, SoftConstraint
from gridkeel.optimization import objective
from gridkeel.optimization.operating_reserve import OperatingReserve, unsold_headrooms
from gridkeel.optimization.robust.uncertainty_set import UncertaintySet
from gridkeel.optimization.robust.worst_cost import ParticipationFactor, minimise_worst_cost
from gridkeel.site.planning import Planning
from gridkeel.timeseries.timeline import Floats

OWNER = "robust"
_MOST_BUDGETED_STEPS = 400  # the program grows with their square
# Multiples of the highest price. Both outweigh covering, and shedding yields to the connection's limits.
_SHED, _BEYOND = 0.9 * objective.LIMIT_PENALTY, 100 * objective.SOFT_PENALTY


def cover(model: Problem, bounds: UncertaintySet, settings: Planning) -> None:
    """Add the shares and their limits to a problem that is described on the forecast."""
    budget, (lack_kw, surplus_kw) = settings.robust.budget, bounds.total
    worst_steps = model.steps if budget is None else min(budget.total_seconds() / model.timeline.step_s, model.steps)
    reach = min(worst_steps, 1.0)  # a budget below one step does not allow even that step its whole error
    reserve, rooms = OperatingReserve(model, settings.reserve), unsold_headrooms(model)
    grid_share = _share(model, bounds) * ~model.meter.is_cut_off
    of_rooms = {name: _share(model, bounds) for name in rooms}
    of_curtailments = [(curtailment, _share(model, bounds)) for curtailment in model.meter.curtailments]
    factors = [
        ParticipationFactor(name, of_rooms[name], room.cost_per_kwh, bool(room.stored_kwh))
        for name, room in rooms.items()
    ]
    factors += [
        ParticipationFactor(curtailment.owner, share, curtailment.cost_per_kwh)
        for curtailment, share in of_curtailments
    ]
    covered = sum((factor.share for factor in factors), grid_share)
    for name, share in of_rooms.items():
        reserve.hold(name, rooms[name], share * (lack_kw * reach), share * (surplus_kw * reach))
        model.owner = name
        _keep_energy(model, rooms[name], share * lack_kw, share * surplus_kw, worst_steps)
    for curtailment, share in of_curtailments:
        _keep_curtailment(model, curtailment, share * reach, covered * reach, bounds)
    for name, share, *_ in factors:
        model.shown[name]["error_share"] = share + model.shown[name].get("error_share", 0.0)
    reserve.require()
    _keep_limits(model, grid_share * reach, bounds)
    _keep_circuits(model, [(name, share * reach) for name, share, *_ in factors], covered * reach, bounds)
    _cover_most(model, covered, bounds)
    if settings.robust.objective == "worst_case":
        minimise_worst_cost(model, bounds, factors, grid_share, worst_steps)


def _cover_most(model: Problem, covered: Expr, bounds: UncertaintySet) -> None:
    (lack_kw, surplus_kw), width_kw = bounds.total, np.maximum(*bounds.total)
    model.require(covered <= 1.0)
    model.soft_constraints.append(
        SoftConstraint(OWNER, "error bounds not covered", "kW", (1.0 - covered) * width_kw, model.hours)
    )
    model.tie_breaks.append(-covered)  # where there is no error, too
    model.shown[OWNER] |= {"covered": covered, "lack_kw": covered * lack_kw, "surplus_kw": covered * surplus_kw}
    if width_kw.any():
        _spare_the_load(model)


def _share(model: Problem, bounds: UncertaintySet) -> Expr:
    """Return a participation variable. It is in kW like all others, so that costs keep their proportions."""
    width_kw = np.maximum(*bounds.total)
    scale_kw = np.where(width_kw > 0, width_kw, 1.0)
    return model.power(upper=scale_kw) / scale_kw


def _keep_energy(model: Problem, room: Headroom, up_kw: Expr, down_kw: Expr, worst_steps: float) -> None:
    """Keep stored energy, and room for more, for the errors summed so far."""
    # Discharging less leaves more in a storage than charging more would put there.
    sides = [("energy", up_kw, room.stored_kwh), ("room", down_kw / (room.round_trip or 1.0), room.room_kwh)]
    for what, power_kw, ends_kwh in sides:
        if ends_kwh is not None:
            needed_kwh, spare_kwh = _worst_sums(model, power_kw * model.hours, worst_steps), as_expr(ends_kwh[1])
            if model.program.bounds(spare_kwh)[0].min() < -1e-9:  # a car that is late, a house that is too warm
                model.soft_constraint(
                    f"has no {what} to spare for errors", needed_kwh - spare_kwh, "kWh", OWN_NEED_WORTH
                )
            else:
                model.require(needed_kwh <= spare_kwh)


def _worst_sums(model: Problem, amounts: Expr, worst_steps: float) -> Expr:
    """Return, for each step, no less than the sum of the largest `worst_steps` amounts up to it."""
    if worst_steps >= model.steps:
        summed = model.level(0.0)
        model.require(summed.change() == amounts)
        return summed
    if model.steps > _MOST_BUDGETED_STEPS:
        text = f"needs a horizon of at most {_MOST_BUDGETED_STEPS} steps. Shorten `horizon`, or lengthen `step`."
        raise InputError(f"planning.robust.budget: {text}")
    # By duality: worst_steps × a threshold, and what each amount has above that.
    is_so_far = np.tri(model.steps, dtype=bool)
    until, step = np.nonzero(is_so_far)
    threshold = model.program.variable((model.steps,))
    above = model.program.variable(is_so_far.shape, upper=np.where(is_so_far, np.inf, 0.0))
    model.require(above[until, step] >= amounts[0][step] - threshold[until])
    return threshold * worst_steps + (above * is_so_far).sum(-1)


def _keep_curtailment(
    model: Problem, curtailment: Curtailment, share: Expr, covered: Expr, bounds: UncertaintySet
) -> None:
    """What is curtailed or shed stays between nothing and all there is, though that is uncertain itself."""
    used_kw = model.curtailment_variable(curtailment)
    # Curtailing grows with a surplus and shrinks with a lack; shedding does the opposite.
    grows, shrinks = (1, 0) if curtailment.sign > 0 else (0, 1)
    model.require(used_kw >= share * bounds.total[shrinks])
    own, others = bounds.split([curtailment.owner])
    own_kw, others_kw = (covered - share) * np.minimum(own[shrinks], curtailment.most_kw), share * others[grows]
    model.require(used_kw + own_kw + others_kw <= curtailment.most_kw)


def _spare_the_load(model: Problem) -> None:
    """Penalise shedding load for certain to cover an error that may not come."""
    price = _SHED * objective.highest_price_per_kwh(model) * model.hours
    import_price = np.where(model.meter.is_cut_off, 0.0, model.meter.marginal_prices()[0])
    for curtailment in model.meter.curtailments:
        if curtailment.sign < 0:  # but for steps in which shedding it is simply the cheaper choice
            model.program.minimise(
                model.curtailment_variable(curtailment) * (price * (curtailment.cost_per_kwh > import_price))
            )


def _keep_limits(model: Problem, grid_share: Expr, bounds: UncertaintySet) -> None:
    """The grid's share fits inside the connection and accepted limits."""
    floor_kw, cap_kw = model.meter.range_kw()
    for sign, limit_kw, error_range_kw in zip((1, -1), (cap_kw, -floor_kw), bounds.total, strict=True):
        limit_kw = np.where(model.meter.is_cut_off, np.inf, limit_kw)
        _keep_below(model, model.meter.exchange * sign + grid_share * error_range_kw, limit_kw, error_range_kw, bounds)


def _keep_circuits(model: Problem, shares: list[tuple[str, Expr]], covered: Expr, bounds: UncertaintySet) -> None:
    """A circuit carries the errors of its own assets that it does not make up for, and its share of all others."""
    none = as_expr(np.zeros(model.shape))
    for circuit in model.circuits:
        power_kw = sum((model.power_of(name) * circuit.share(name) for name in circuit.assets), none)
        share = sum((each * circuit.share(name) for name, each in shares if name in circuit.assets), none)
        inside, outside = bounds.split(circuit.assets)
        for sign, side, limit_kw in ((1, 0, circuit.most_kw), (-1, 1, -circuit.least_kw)):
            if sign > 0 and circuit.plus_surplus:  # the plant lowers it with the surplus
                continue
            reached_kw = power_kw * sign + (covered - share) * inside[side] + share * outside[1 - side]
            error_range_kw = np.maximum(inside[side], outside[1 - side])
            _keep_below(model, reached_kw, np.full(model.steps, limit_kw), error_range_kw, bounds)


def _keep_below(
    model: Problem, reached_kw: Expr, limit_kw: Floats, error_range_kw: Floats, bounds: UncertaintySet
) -> None:
    """Keep a limit under errors. Passing it costs more than covering less, so only a base point ever does."""
    width_kw = np.maximum(*bounds.total)
    steps = np.flatnonzero(np.isfinite(limit_kw) & (error_range_kw > 1e-6 * width_kw))
    beyond = model.program.variable((len(steps),))
    model.require(reached_kw[0, steps] - beyond * error_range_kw[steps] <= limit_kw[steps])
    model.program.minimise(beyond * (_BEYOND * objective.highest_price_per_kwh(model) * model.hours * width_kw[steps]))
