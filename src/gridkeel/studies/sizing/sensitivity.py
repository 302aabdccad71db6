"""How firm an answer is: against its sizes, against prices and the load, and against perfect foresight."""

import numpy as np

from gridkeel.studies.sizing.designs import Design, PriceFactors
from gridkeel.studies.sizing.result import Curve, Sensitivity, Sizing
from gridkeel.studies.sizing.search import Search
from gridkeel.studies.sizing.trials import Trial, Trials

FACTORS = (0.8, 1.2)
BACKTESTS = 2 * (len(FACTORS) + 1)
_CURVE_POINTS = 41


def curves(search: Search) -> dict[str, Curve]:
    """Return the curve of each size that is free, as far as twice the answer's."""
    space, best, found = search.space, search.best, {}
    margin = _margin(search)
    for index in np.flatnonzero(space.most > space.least):
        least, most = space.least[index], space.most[index]
        along = np.linspace(least, min(2 * best[index] or most, most), _CURVE_POINTS)
        along = np.arange(most + 1) if space.is_listed[index] else np.append(along, best[index])
        designs = np.unique(space.nearest(np.where(np.arange(len(best)) == index, along[:, None], best)), axis=0)
        name, costs = space.names[index], search.estimate(designs)
        costs += search.cost(best) - search.estimate(np.array([best]))[0]
        found[name] = Curve(
            space.sizes(designs)[name].tolist(), costs.tolist(), (search.excess(designs, margin) > 0).tolist()
        )
    return found


def _margin(search: Search) -> float:
    """Return the multiple of the load at which the quick estimate loses as much as the policy was seen to."""
    return 1.0 if search.space.terms.max_lost_load_share is None else min(search.margins([search.best])[0], 1.0)


def add_sensitivities(result: Sizing, search: Search, trials: Trials) -> None:
    """Add the answer at other prices, at other loads, and with perfect foresight. The last two take backtests."""
    space, policy, margin = result.space, result.policy, _margin(search)
    designs = [result.design, *([result.baseline[0]] if result.baseline else [])]
    asked = [(policy, factor) for factor in FACTORS] + [("perfect", 1.0)]
    trials.run([Trial(design, *each) for design in designs for each in asked])

    def cost(design: Design, factors: PriceFactors | None = None, load: float = 1.0, policy: str = policy) -> float:
        return float(space.cost(design, trials.done[Trial(design, policy, load)], factors))

    changes = [("purchase_prices", each, PriceFactors(purchases=each), 1.0) for each in FACTORS]
    changes += [("running_costs", each, PriceFactors(running=each), 1.0) for each in FACTORS]
    changes += [("load", each, PriceFactors(), each) for each in FACTORS]
    for change, factor, factors, load in changes:
        own, *without = (cost(design, factors, load) for design in designs)
        lost_share = float(trials.done[Trial(result.design, policy, load)].lost_load_share)
        best = result.sizes_of(search.least_estimate(space.least, space.most, margin, factors, load))
        value = without[0] - own if without else None
        result.sensitivities.append(Sensitivity(change, factor, own, value, round(lost_share, 10), best))
    own, *without = (cost(design, policy="perfect") for design in designs)
    result.perfect_foresight = {"net_present_cost": own}
    if without:
        value = without[0] - own
        result.perfect_foresight |= {
            "net_present_value": value,
            "overstated_by": value - result.gains["net_present_value"],
        }
    notes = trials.notes[Trial(result.design, "perfect")]
    result.remarks += [f"Perfect foresight: {note[0].lower()}{note[1:]}" for note in notes if policy != "perfect"]
