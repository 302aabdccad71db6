"""How a series has strayed from what was expected of it, and the features that a regression takes from that."""

import numpy as np

from gridkeel.forecast.daily_profiles import DailyProfiles
from gridkeel.forecast.weather import WeatherRegression
from gridkeel.lp import clip
from gridkeel.model.series import Signal
from gridkeel.timeseries.archive import AsOfView, on_span
from gridkeel.timeseries.timeline import Floats, Ints, Span

REMEMBERED_DAYS = 64
WINDOWS_H = (0.0, 1.0, 3.0, 8.0, 24.0, 72.0)  # the latest deviations are averaged over each; 0 is the last step
_LEAD_IN_DAYS = 28  # of drivers, so that the oldest remembered day has a usual weather too
_SPIKE_SCALE = 0.7  # of an anchored series, on its logarithmic axis


class Deviations:
    """One day's view of a series, from REMEMBERED_DAYS back to the end of any horizon that starts today.

    What is expected is the daily profile, the user's forecast, or the anchor. An anchored series is a spiky price,
    whose errors multiply: it is held as asinh(value / typical value), which is logarithmic and takes negative prices.
    """

    def __init__(self, signal: Signal, usual: DailyProfiles, known: AsOfView, today: int, steps_ahead: int) -> None:
        timeline = known.timeline
        self._signal, self._per_day = signal, timeline.steps_per_day
        self.today, self.steps_ahead = today, steps_ahead
        self.midnight = REMEMBERED_DAYS * self._per_day  # where today starts in the arrays
        self.span = timeline.span(usual.day_start(today) - self.midnight, usual.day_start(today + 1) + steps_ahead)
        self.windows = np.unique([max(1, round(hours / timeline.hours)) for hours in WINDOWS_H])
        self.expected, self.scale = usual.over(known, self.span, today)
        self.values, self.in_scales, self.deviation, self.seen, self.is_there = np.zeros((5, len(self.span)))
        self._sums = np.zeros((2, len(self.span) + 1))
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

    @property
    def has_skill(self) -> bool:
        """Whether what is expected is worth a forecast."""
        return True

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
        off, scale = self.values[new] - self.expected[new], self.scale[new]
        self.is_there[new] = is_there = np.isfinite(off + scale)
        self.seen[new] = seen = is_there & (scale > 0)
        # Bounded, since a scale from the first days of a history can be far too small.
        most = 1.2 if signal.shape == "solar" else 12.0
        scale = np.where(seen, scale, 1.0)
        self.deviation[new] = deviation = clip(np.where(seen, off, 0.0) / scale, -most, most)
        self.in_scales[new] = np.where(seen, self.values[new], 0.0) / np.maximum(scale, 1e-9)
        weights = scale * scale * seen
        added = np.array([winsorised(deviation) * weights, weights]).cumsum(axis=1)
        self._sums[:, new.start + 1 :] = self._sums[:, new.start, None] + added

    def latest(self, origins: Ints, typical_scale: float) -> Floats:
        """Origins × windows: the mean deviation before each origin, which fades to zero where there is no signal."""
        ends = origins[:, None]
        sums = self._sums.take(ends, axis=1) - self._sums.take(ends - self.windows, axis=1, mode="clip")
        return sums[0] / (sums[1] + (0.02 * typical_scale**2 + 1e-300) * self.windows)

    def at_targets(self, origins: Ints, leads: int) -> list[Floats]:
        """Return a feature of origins × leads for each thing that is known about a target step itself."""
        targets = origins[:, None] + np.arange(leads)
        day_before = winsorised(self.deviation.take(targets - self._per_day))
        day_before[:, self._per_day :] = 0
        features = [day_before]
        if self._typical:  # the price moves smoothly where its anchor jumps from hour to hour
            anchor = self.expected
            features += [
                np.nan_to_num(anchor[others] - anchor[targets])
                for others in (origins[:, None] - 1, targets - 2, targets + 2)
            ]
        return features


class DrivenDeviations(Deviations):
    """Deviations from what the drivers let one expect. That is NaN where they are unknown, or have shown no skill."""

    def __init__(self, signal: Signal, usual: DailyProfiles, known: AsOfView, today: int, steps_ahead: int) -> None:
        super().__init__(signal, usual, known, today, steps_ahead)
        timeline, midnight = known.timeline, self.span.start + self.midnight
        self._today = _LEAD_IN_DAYS + REMEMBERED_DAYS
        self._ahead = timeline.span(midnight, midnight - (midnight - self.span.stop) // self._per_day * self._per_day)
        whole = timeline.span(midnight - self._today * self._per_day, self._ahead.stop)
        own = (known.values(signal.key, self.span), self.expected, self.scale)
        values, mean, scale = (on_span(self.span.start, each, whole).reshape(-1, self._per_day) for each in own)
        self._drivers = self._drivers_over(known, whole)
        self._weather = WeatherRegression(signal.shape, values, mean, scale, self._drivers, self._today)
        self._usual_scale, self._is_current = self.scale.copy(), False
        self.highest = float(np.fmax.reduce(values[: self._today], axis=None, initial=0.0))
        if self.has_skill:
            self._expect(slice(self.midnight), self._weather.past[_LEAD_IN_DAYS:].ravel())
            self.typical_scale = self.scale_of_day(self.midnight - self._per_day) or self.typical_scale

    @property
    def has_skill(self) -> bool:
        return self._weather.has_skill

    def update(self, known: AsOfView) -> None:
        if not self.has_skill:
            return
        newest = self._drivers_over(known, self._ahead)
        if not self._is_current or not np.array_equal(newest, self._drivers[:, self._today :], equal_nan=True):
            self._drivers[:, self._today :], self._is_current = newest, True
            expected = self._weather.predict(self._drivers)[self._today :].ravel()
            self._expect(slice(self.midnight, None), expected[: len(self.span) - self.midnight])
        super().update(known)

    def _drivers_over(self, known: AsOfView, span: Span) -> Floats:
        return np.array([known.values(each.key, span).reshape(-1, self._per_day) for each in self._signal.drivers])

    def _expect(self, steps: slice, expected: Floats) -> None:
        shape = self._signal.shape
        self.expected[steps] = np.maximum(expected, 0) if shape in ("solar", "wind") else expected
        if shape == "solar":  # the first clear day after dark weeks passes their envelope
            self.scale[steps] = np.where(expected > self._usual_scale[steps], expected, self._usual_scale[steps])
        elif shape == "wind":
            self.scale[steps] = self.highest


def winsorised(deviation: Floats) -> Floats:
    """Return deviations clipped at four scales, so that one spike does not set the coefficients."""
    return clip(deviation, -4.0, 4.0)
