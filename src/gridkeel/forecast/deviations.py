"""How a series has strayed from what was expected of it, and the features that a regression takes from that."""

import numpy as np

from gridkeel.forecast.daily_profiles import DailyProfiles
from gridkeel.model.series import Signal
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats, Ints

REMEMBERED_DAYS = 64
WINDOWS_H = (0.0, 1.0, 3.0, 8.0, 24.0, 72.0)  # the latest deviations are averaged over each; 0 is the last step
_SPIKE_SCALE = 0.7  # of an anchored series, on its logarithmic axis


class Deviations:
    """One day's view of a series, from REMEMBERED_DAYS back to the end of any horizon that starts today.

    What is expected is the daily profile, the user's forecast, or the anchor. An anchored series is a spiky price,
    whose errors multiply: it is held as asinh(value / typical value), which is logarithmic and takes negative prices.
    """

    def __init__(
        self, signal: Signal, usual: dict[str, DailyProfiles], known: AsOfView, today: int, steps_ahead: int
    ) -> None:
        timeline, own = known.timeline, usual[signal.key]
        self._signal, self._per_day = signal, timeline.steps_per_day
        self.today, self.steps_ahead = today, steps_ahead
        self.midnight = REMEMBERED_DAYS * self._per_day  # where today starts in the arrays
        self.span = timeline.span(own.day_start(today) - self.midnight, own.day_start(today + 1) + steps_ahead)
        self.windows = np.unique([max(1, round(hours / timeline.hours)) for hours in WINDOWS_H])
        self.expected, self.scale = own.over(known, self.span, today)
        self._usual_drivers = {each.key: usual[each.key].over(known, self.span, today)[0] for each in signal.drivers}
        self.values, self.deviation, self.seen, self.is_there = np.zeros((4, len(self.span)))
        self._sums = np.zeros((2, len(self.span) + 1))
        self._outside = np.zeros((len(signal.drivers), len(self.span)))
        self._typical = 0.0
        if signal.anchor is not None:
            past = known.values(signal.anchor.key, timeline.span(self.span.start, self.span.start + self.midnight))
            self._typical = float(np.median(np.abs(past[~np.isnan(past)]))) + 1e-9 if (past == past).any() else 1.0
            self.scale = np.where(np.isnan(self.scale), np.nan, _SPIKE_SCALE)
        self.typical_scale = self.scale_of_day(self.midnight)
        self._fresh_from = 0

    @property
    def lowest(self) -> float:
        """The lowest value that is remembered, or zero if none is below that."""
        return float(np.fmin.reduce(self.values, initial=0.0))

    def scale_of_day(self, first: int) -> float:
        return float(np.nan_to_num(self.scale[first : first + self._per_day] ** 2).mean()) ** 0.5

    def inward(self, values: Floats) -> Floats:
        return np.arcsinh(values / self._typical) if self._typical else values

    def outward(self, values: Floats) -> Floats:
        return np.sinh(values) * self._typical if self._typical else values

    def update(self, known: AsOfView) -> None:
        """Take in what has become known: deviations in units of the scale, and their running sums."""
        new, self._fresh_from, signal = slice(self._fresh_from, None), self.midnight, self._signal
        span = known.timeline.span(self.span.start + new.start, self.span.stop)
        self.values[new] = self.inward(known.values(signal.key, span))
        if reference := signal.anchor or signal.forecast:
            self.expected[new] = self.inward(known.values(reference.key, span))
        for line, (key, usual) in enumerate(self._usual_drivers.items()):
            self._outside[line, new] = np.nan_to_num(known.values(key, span) - usual[new])
        off, scale = self.values[new] - self.expected[new], self.scale[new]
        self.is_there[new] = is_there = np.isfinite(off + scale)
        self.seen[new] = seen = is_there & (scale > 0)
        # Bounded, since a scale from the first days of a history can be far too small.
        most = 1.2 if signal.shape == "solar" else 12.0
        self.deviation[new] = deviation = np.clip(np.where(seen, off, 0.0) / np.where(seen, scale, 1.0), -most, most)
        weights = np.where(seen, scale * scale, 0.0)
        self._sums[:, new.start + 1 :] = self._sums[:, new.start, None] + np.cumsum(
            [winsorised(deviation) * weights, weights], axis=1
        )

    def latest(self, origins: Ints, typical_scale: float) -> Floats:
        """Origins × windows: the mean deviation before each origin, which fades to zero where there is no signal."""
        sums = self._sums[:, origins, None] - self._sums[:, np.maximum(origins[:, None] - self.windows, 0)]
        return sums[0] / (sums[1] + (0.02 * typical_scale**2 + 1e-300) * self.windows)

    def at_targets(self, origins: Ints, leads: int, typical_scale: float) -> list[Floats]:
        """Return a feature of origins × leads for each thing that is known about a target step itself."""
        targets = origins[:, None] + np.arange(leads)
        day_before = winsorised(self.deviation[targets - self._per_day])
        day_before[:, self._per_day :] = 0
        features = [day_before]
        if self._typical:  # the price moves smoothly where its anchor jumps from hour to hour
            anchor = self.expected
            features += [
                np.nan_to_num(anchor[others] - anchor[targets])
                for others in (origins[:, None] - 1, targets - 2, targets + 2)
            ]
        if len(self._outside):
            scale = np.maximum(np.nan_to_num(self.scale[targets]), 0.1 * typical_scale + 1e-9)
            features += [line[targets] / scale for line in self._outside]
        return features


def winsorised(deviation: Floats) -> Floats:
    """Return deviations clipped at four scales, so that one spike does not set the coefficients."""
    return np.minimum(np.maximum(deviation, -4.0), 4.0)
