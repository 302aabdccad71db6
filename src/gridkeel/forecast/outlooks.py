"""From the known past to an Outlook for all of a site's series."""

from __future__ import annotations

from typing import Literal

import numpy as np

from gridkeel.forecast.own import own_forecast
from gridkeel.forecast.reduction import reduce
from gridkeel.forecast.regression import REPLAYED_DAYS, Forecast, Regression
from gridkeel.forecast.scenarios import Draw, Open
from gridkeel.parts.outlook import Outlook
from gridkeel.parts.series import Series, Signal
from gridkeel.series.archive import Known
from gridkeel.series.timeline import Floats, Span
from gridkeel.site.site import Site

Half = Literal[0, 1] | None
RECENT_DAYS = 42


class Forecaster:
    """Learns from the site's own past as it runs. What it keeps is only a cache: a fresh one gives the same outlook."""

    def __init__(self, site: Site) -> None:
        self._site, self._settings, self._timeline = site, site.planning, site.timeline
        # An anchor is forecast before the series that leans on it.
        self.signals = sorted(site.signals(), key=lambda signal: signal.anchor is not None)
        self.given_scenarios = max((len(signal.scenarios) for signal in self.signals), default=0)
        self._regressions: dict[str, Regression] = {}
        self._recent: tuple[int, Floats | None] = (-1, None)

    def outlook(self, known: Known, steps: int | None = None, scenarios: int = 1, half: Half = None) -> Outlook:
        """With one scenario it is the point forecast. The user's own scenarios, if any, set their number.

        The two halves share no past day and no random number: fit on one, and check on the other.
        """
        settings, count = self._settings, self.given_scenarios or scenarios
        span = self._timeline.span(known.now, known.now + (steps or self._horizon_steps(known)))
        paths: dict[str, Floats] = {}
        opens: list[Open] = []
        notes: list[str] = []
        for signal in self.signals:
            path, uncertain = self._signal(signal, known, span, notes, with_errors=scenarios > 1)
            paths[signal.key] = path
            if uncertain is not None:
                opens.append(uncertain)
        if opens and scenarios > 1:
            draw = Draw(settings, self._timeline, count, opens, known.now, half)
            paths |= draw.paths()
            notes += draw.notes
        count = max(map(len, paths.values()), default=1)
        paths = {
            key: path if len(path) in (1, count) else np.resize(path, (count, len(span))) for key, path in paths.items()
        }
        given = self.given_scenarios and settings.probabilities
        probabilities = np.array(settings.probabilities) if given and count > 1 else np.ones(count)
        drawn = count > 1 and not self.given_scenarios
        outlook = Outlook(
            span, paths, probabilities / probabilities.sum(), drawn, tuple(notes), self._recent_net_kw(known)
        )
        if settings.reduce and half != 1:
            return reduce(outlook, settings.reduce.to, settings.reduce.method, settings.seed)
        return outlook

    def _horizon_steps(self, known: Known) -> int:
        steps = self._site.horizon_steps
        if self._settings.unpublished_prices == "stop":
            ahead = (known.until(signal.key) - known.now for signal in self.signals if signal.shape == "price")
            return min([steps, *(each for each in ahead if each > 0)])
        return steps

    def _signal(
        self, signal: Signal, known: Known, span: Span, notes: list[str], *, with_errors: bool
    ) -> tuple[Floats, Open | None]:
        """The signal's path as far as it is given or forecast, and what is open about it."""
        if signal.scenarios:
            return np.array([self._completed(each, signal, known, span, notes) for each in signal.scenarios]), None
        values = known.values(signal.key, span)
        is_open = np.isnan(values)
        if signal.forecast is not None:
            return self._around_users_forecast(signal, known, span, notes, with_errors=with_errors)
        if not is_open.any():
            return values[None], None
        base = self._completed(signal.anchor, signal, known, span, notes) if signal.anchor else None
        forecast = self._learnt(signal, known, span, notes, with_errors=with_errors, base=base)
        if own := self._site.forecasters.get(signal.key):
            supplied = own_forecast(own, signal.key, known, span)
            if len(supplied) > 1:
                return np.where(is_open, supplied, values), None
            forecast = Forecast(supplied[0], forecast.errors)
        point = np.where(is_open, forecast.point, values)
        return point[None], Open(signal, forecast._replace(point=point), is_open)

    def _around_users_forecast(
        self, signal: Signal, known: Known, span: Span, notes: list[str], *, with_errors: bool
    ) -> tuple[Floats, Open | None]:
        assert signal.forecast is not None
        point, errors = self._completed(signal.forecast, signal, known, span, notes), None
        is_open = np.ones(len(span), dtype=bool)
        if signal.quantiles:
            p10, p90 = (self._completed(each, signal, known, span, notes) for each in signal.quantiles)
            return point[None], Open(signal, Forecast(point, None), is_open, (p10, p90))
        if signal.forecast is not signal.series and with_errors and known.until(signal.key) <= known.now:
            learnt = self._regression(signal).forecast(known, len(span), with_errors=True, base=point)
            errors = np.full((REPLAYED_DAYS, len(span)), np.nan) if learnt is None else learnt.errors
        if errors is None and self._settings.errors.model == "replay":
            return point[None], None  # nothing says how wrong it may be
        return point[None], Open(signal, Forecast(point, errors), is_open)

    def _completed(self, series: Series, of: Signal, known: Known, span: Span, notes: list[str]) -> Floats:
        """A series that should be known in advance. Where it is not, it is forecast like any other."""
        values = known.values(series.key, span)
        if not np.isnan(values).any():
            return values
        is_measured = of.anchor is None and series is not of.series and not of.scenarios
        stand_in = Signal(of.series if is_measured and series is of.forecast else series, of.shape)
        if series is not of.anchor:
            notes.append(f"{series.key} does not cover the horizon, so the rest of it is forecast.")
        return np.where(np.isnan(values), self._learnt(stand_in, known, span, notes, with_errors=False).point, values)

    def _regression(self, signal: Signal) -> Regression:
        name = f"{signal.key} {signal.forecast is None}"
        if name not in self._regressions:
            persistence = self._settings.forecaster == "persistence" and signal.forecast is None
            self._regressions[name] = Regression(signal, self._timeline, persistence=persistence)
        return self._regressions[name]

    def _learnt(
        self,
        signal: Signal,
        known: Known,
        span: Span,
        notes: list[str],
        *,
        with_errors: bool,
        base: Floats | None = None,
    ) -> Forecast:
        """Over the whole span, though the steps that are known hold no meaning."""
        steps = len(span)
        forecast = None
        if known.until(signal.key) < span.stop:
            forecast = self._regression(signal).forecast(known, steps, with_errors=with_errors, base=base)
        if forecast is None:
            return self._without_history(signal, known, span, notes, base)
        point, errors, most = forecast
        if signal.shape not in ("price", "level"):
            point = np.minimum(np.maximum(point, 0.0), most)
        if known_steps := steps - len(point):
            point = np.concatenate([np.zeros(known_steps), point])
            errors = None if errors is None else np.hstack([np.zeros((len(errors), known_steps)), errors])
            most = np.concatenate([np.full(known_steps, np.inf), most]) if isinstance(most, np.ndarray) else most
        return Forecast(point, errors, most)

    def _without_history(
        self, signal: Signal, known: Known, span: Span, notes: list[str], base: Floats | None
    ) -> Forecast:
        """The mean of whatever is known nearby; failing that, nothing."""
        nearby = known.values(signal.key, self._timeline.span(span.start - self._timeline.steps_per_day, span.stop))
        seen = nearby[~np.isnan(nearby)]
        point = np.full(len(span), seen.mean() if len(seen) else 0.0) if base is None else base
        if signal.shape == "solar":
            point = point * np.maximum(np.cos((span.second_of_day / 43_200 - 1) * np.pi), 0)
        taken = "its mean so far is held" if len(seen) else "it is taken as zero"
        if base is None:
            notes.append(f"{signal.key} has no history to learn from here, so where it is not known {taken}.")
        return Forecast(point, np.full((REPLAYED_DAYS, len(span)), np.nan))

    def _recent_net_kw(self, known: Known) -> Floats | None:
        timeline, today = self._timeline, self._timeline.period_of(known.now, "day")
        if self._recent[0] != today:
            midnight = timeline.step_on(today)
            span, then = (
                timeline.span(midnight - RECENT_DAYS * timeline.steps_per_day, midnight),
                known.earlier(midnight),
            )
            signed = [then.values(signal.key, span) * signal.sign for signal in self.signals if signal.sign]
            days = np.sum(signed, axis=0).reshape(RECENT_DAYS, -1) if signed else np.empty((0, 1))
            days = np.nan_to_num(days[np.isnan(days).mean(axis=1) < 0.1])
            self._recent = today, days if len(days) else None
        return self._recent[1]
