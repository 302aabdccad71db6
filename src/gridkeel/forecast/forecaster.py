"""From the known past to a scenario set for all of a site's series."""

from dataclasses import replace
from typing import Literal

import numpy as np

from gridkeel.forecast.reduction import reduce
from gridkeel.forecast.sampling import ScenarioSampler
from gridkeel.forecast.signals import Regressions, Signals
from gridkeel.forecast.year_ahead import YearAhead
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.model.series import Signal
from gridkeel.model.series_forms import Awaited
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats

Half = Literal[0, 1] | None
RECENT_DAYS = 42


class Forecaster:
    """A site's forecaster, which learns from its past. What it keeps is a cache: a fresh one forecasts the same."""

    def __init__(self, site: Site) -> None:
        self._site, self._settings, self._timeline = site, site.planning, site.timeline
        # An anchor is forecast before the series that leans on it.
        self.signals = sorted(site.signals(), key=lambda signal: signal.anchor is not None)
        self.given_scenarios = max((len(signal.scenarios) for signal in self.signals), default=0)
        self._regressions: Regressions = {}
        self._recent: tuple[int, Floats | None] = (-1, None)
        self._year_ahead = YearAhead(site)

    def scenario_set(
        self, known: AsOfView, steps: int | None = None, scenarios: int = 1, half: Half = None
    ) -> ScenarioSet:
        """Return scenarios, or with one the point forecast. The user's own scenarios, if any, set their number.

        The two halves share no past day and no random number: fit on one, and check on the other.
        """
        settings, count = self._settings, self.given_scenarios or scenarios
        span = self._timeline.span(known.now, known.now + (steps or self._horizon_steps(known)))
        signals = Signals(self._site, known, span, self._regressions)
        current = [_without_ended_forecast(signal, known, signals.notes) for signal in self.signals]
        found = {signal.key: signals.path(signal, with_errors=scenarios > 1) for signal in current}
        paths, notes = {key: path for key, (path, _) in found.items()}, signals.notes
        if scenarios > 1 and (opens := [uncertain for _, uncertain in found.values() if uncertain]):
            draw = ScenarioSampler(settings, self._timeline, count, opens, known.now, half)
            paths |= draw.paths()
            notes += draw.notes
        count = max(map(len, paths.values()), default=1)
        paths = {
            key: path if len(path) in (1, count) else np.resize(path, (count, len(span))) for key, path in paths.items()
        }
        given = self.given_scenarios and settings.probabilities
        probabilities = np.array(settings.probabilities) if given and count > 1 else np.ones(count)
        drawn = count > 1 and not self.given_scenarios
        beyond = self._recent_net_kw(known), self._year_ahead.as_of(known)
        scenario_set = ScenarioSet(span, paths, probabilities / probabilities.sum(), drawn, tuple(notes), *beyond)
        if settings.reduce and half != 1:
            return reduce(scenario_set, settings.reduce.to, settings.reduce.method, settings.seed)
        return scenario_set

    def _horizon_steps(self, known: AsOfView) -> int:
        steps = self._site.horizon_steps
        if self._settings.unpublished_prices == "stop":
            ahead = (known.until(signal.key) - known.now for signal in self.signals if signal.shape == "price")
            return min([steps, *(each for each in ahead if each > 0)])
        return steps

    def _recent_net_kw(self, known: AsOfView) -> Floats | None:
        timeline, today = self._timeline, self._timeline.period_of(known.now, "day")
        if self._recent[0] != today:
            midnight = timeline.step_on(today)
            span = timeline.span(midnight - RECENT_DAYS * timeline.steps_per_day, midnight)
            then = known.earlier(midnight)
            signed = [then.values(signal.key, span) * signal.sign for signal in self.signals if signal.sign]
            days = np.sum(signed, axis=0).reshape(RECENT_DAYS, -1) if signed else np.empty((0, 1))
            days = np.nan_to_num(days[np.isnan(days).mean(axis=1) < 0.1])
            self._recent = today, days if len(days) else None
        return self._recent[1]


def _without_ended_forecast(signal: Signal, known: AsOfView, notes: list[str]) -> Signal:
    """Return a measured signal as if it had no given forecast, where that says nothing of the horizon."""
    given = signal.forecast
    if given is None or given is signal.series or known.until(given.key) > known.now:
        return signal
    if not isinstance(given.form, Awaited):
        notes.append(f"{given.key} does not cover the horizon, so the rest of it is forecast.")
    return replace(signal, forecast=None, quantiles=None)
