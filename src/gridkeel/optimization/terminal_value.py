"""What lies beyond the horizon: the worth of energy left over, and the peak that the period will force anyway."""

import numpy as np

from gridkeel.lp import as_expr, spread
from gridkeel.model.meter import Peak
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Floats, Ints

_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
MOST_JUDGED = 64  # the estimate of a later peak is too rough for more scenarios to sharpen this one
_USED_WELL = 0.6  # of a storage's energy: without hindsight, a day's peak is shaved about as with this much
_ALWAYS_COUNTED = 0.05  # of a peak's price, in case the rest of the period is milder than the past
_SHARES = np.array([_ALWAYS_COUNTED, *[(1 - _ALWAYS_COUNTED) / len(_LEVELS)] * len(_LEVELS)])


def add_terminal_value(model: Problem) -> None:
    if model.terminal_energies:
        price = model.terminal_price()
        for energy_kwh, use_cost in model.terminal_energies:
            model.pay(None, energy_kwh * -max(price - use_cost, 0.01 * price))
    for carrier in model.carriers.values():
        for energy_kwh in carrier.terminal_kwh:
            model.pay(None, energy_kwh * -carrier.terminal_price(model.terminal_price()))


class UnavoidablePeaks:
    """The peaks that later days are likely to force, judged from recent days. Shaving below them saves nothing."""

    def __init__(self) -> None:
        self._recent: Floats | None = None
        self._days: dict[bytes, Floats] = {}

    def discount(self, model: Problem) -> None:
        """Price each kW of a peak by the chance that no later day of its period passes it."""
        for peak in model.meter.peaks:
            if peak.days_beyond > 0 and model.scenario_set.recent_net_kw is not None:
                daily_kw = self.daily_kw(model, peak)
                ranks = [int(level ** (1 / peak.days_beyond) * (len(daily_kw) + 1)) - 1 for level in _LEVELS]
                peak.levels_kw = np.maximum([peak.floor_kw, *daily_kw.take(ranks, mode="clip").tolist()], peak.floor_kw)
                peak.prices_per_kw = peak.price_per_kw * _SHARES
                if model.scenario_set.drawn and model.scenario_set.scenarios > MOST_JUDGED:
                    peak.sample = _evenly_by_height(model, peak)

    def daily_kw(self, model: Problem, peak: Peak) -> Floats:
        """The lowest peak that each recent day allowed, in rising order."""
        recent = model.scenario_set.recent_net_kw
        assert recent is not None
        if recent is not self._recent:
            self._recent, self._days = recent, {}
        highest = peak.weights.max()
        if peak.weights[peak.weights.nonzero()[0][0] :].min() == highest:
            # It counts at all hours, though the horizon shows only some.
            weights = spread(float(highest), (model.timeline.steps_per_day,))
        else:
            weights = model.span.highest_by_time_of_day(peak.weights)
        if weights.tobytes() not in self._days:
            self._days[weights.tobytes()] = np.sort(lowest_peaks_kw(recent, weights, *_flexibility(model), model.hours))
        return self._days[weights.tobytes()]


def _evenly_by_height(model: Problem, peak: Peak) -> tuple[Ints, Floats]:
    order = np.argsort(peak.heights(model.net_load_kw()))
    ranks = np.searchsorted(
        model.scenario_set.probabilities[order].cumsum(), (np.arange(MOST_JUDGED) + 0.5) / MOST_JUDGED
    )
    return order[ranks], np.full(MOST_JUDGED, 1 / MOST_JUDGED)


def _flexibility(model: Problem) -> tuple[float, float]:
    """Return the most power and energy that the assets could give. A flexible load only stops adding to the peak."""
    power_kw = energy_kwh = 0.0
    for name, headroom in model.headrooms().items():
        if storage := model.storages.get(name):
            power_kw += float(np.max(storage.max_discharge_kw))
            energy_kwh += storage.usable_kwh * storage.discharge_efficiency * _USED_WELL
        elif (flow := model.flows[ELECTRICITY].get(name)) is not None:
            most_kw = -float(model.program.bounds(flow - flow.constant)[0].min(initial=0.0))
            stored = as_expr(most_kw * 24 if headroom.stored_kwh is None else headroom.stored_kwh[1])
            power_kw += most_kw
            energy_kwh += min(float(model.program.bounds(stored)[1].max()), most_kw * 24)
    return power_kw, energy_kwh


def lowest_peaks_kw(net_kw: Floats, weights: Floats, power_kw: float, energy_kwh: float, hours: float) -> Floats:
    """Return each day's lowest weighted peak that a storage which starts full can hold, by bisection."""
    counted = weights > 0
    low = np.maximum(((net_kw - power_kw) * weights).max(axis=1), 0.0)
    high = np.maximum((net_kw * weights).max(axis=1), low)
    for _ in range(12):
        middle = (low + high) / 2
        cap_kw = np.where(counted, middle[:, None] / np.where(counted, weights, 1.0), np.inf)
        drawn_kwh = np.cumsum(np.maximum(net_kw - cap_kw, -power_kw), axis=1) * hours
        holds = (drawn_kwh - np.minimum(np.minimum.accumulate(drawn_kwh, axis=1), 0)).max(axis=1) <= energy_kwh
        low, high = np.where(holds, low, middle), np.where(holds, middle, high)
    return high
