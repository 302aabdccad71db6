"""Each series over one horizon: as far as it is known, as the user forecast it, or as its past suggests."""

from dataclasses import replace

import numpy as np

from gridkeel.forecast.curtailment import CurtailedPv
from gridkeel.forecast.custom import custom_forecast
from gridkeel.forecast.driven import DrivenRegression
from gridkeel.forecast.net_meter import NetMeter
from gridkeel.forecast.profiles import PAST_DAYS
from gridkeel.forecast.regression import REPLAYED_DAYS, Forecast, Regression, lower_bound
from gridkeel.forecast.sampling import UncertainSignal
from gridkeel.grid.connection import Grid
from gridkeel.model.series import Series, Signal
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats, Span

CALIBRATING_DAYS = 7
Learner = Regression | DrivenRegression | NetMeter | CurtailedPv
Regressions = dict[str, Learner]


class Signals:
    """The series over one horizon. `regressions` keeps what has been learnt, from one horizon to the next."""

    def __init__(self, site: Site, known: AsOfView, span: Span, regressions: Regressions) -> None:
        self._site, self._known, self._span, self._regressions = site, known, span, regressions
        self.notes: list[str] = []

    def path(self, signal: Signal, *, with_errors: bool) -> tuple[Floats, UncertainSignal | None]:
        """The signal's path as far as it is given or forecast, and what is open about it."""
        if signal.scenarios:
            return np.array([self._completed(each, signal) for each in signal.scenarios]), None
        values = self._known.values(signal.key, self._span)
        is_open = np.isnan(values)
        if signal.estimate is not None and not self._is_calibrated(signal, signal.estimate):
            signal = replace(signal, forecast=signal.estimate)
        if signal.forecast is not None:
            return self._around_users_forecast(signal, with_errors=with_errors)
        if not np.count_nonzero(is_open):
            return values[None], None
        self.notes += [
            f"{each.key} says nothing of the time ahead, so it is not used. A weather forecast needs `published`."
            for each in signal.drivers
            if self._known.until(each.key) <= self._known.now
        ]
        base = self._completed(signal.anchor, signal) if signal.anchor else None
        forecast = self._learnt(signal, with_errors=with_errors, base=base)
        if own := self._site.forecasters.get(signal.key):
            supplied = custom_forecast(own, signal.key, self._known, self._span)
            if len(supplied) > 1:
                return np.where(is_open, supplied, values), None
            forecast = forecast._replace(point=supplied[0], most=np.inf)
        point = np.where(is_open, forecast.point, values)
        return point[None], UncertainSignal(signal, forecast._replace(point=point), is_open)

    def _around_users_forecast(self, signal: Signal, *, with_errors: bool) -> tuple[Floats, UncertainSignal | None]:
        assert signal.forecast is not None
        point, errors = self._completed(signal.forecast, signal), None
        least = _least(signal, point)
        is_open = np.ones(len(self._span), dtype=bool)
        if signal.quantiles:
            p10, p90 = (self._completed(each, signal) for each in signal.quantiles)
            return point[None], UncertainSignal(signal, Forecast(point, None, _least(signal, p10)), is_open, (p10, p90))
        if signal.forecast is not signal.series and with_errors and self._known.until(signal.key) <= self._known.now:
            learnt = self._regression(signal).forecast(self._known, len(self._span), with_errors=True, base=point)
            errors = np.full((REPLAYED_DAYS, len(self._span)), np.nan) if learnt is None else learnt.errors
            least = least if learnt is None else min(least, float(np.min(learnt.least)))
        if errors is None and self._site.planning.errors.model == "replay":
            return point[None], None  # nothing says how wrong it may be
        return point[None], UncertainSignal(signal, Forecast(point, errors, least), is_open)

    def _completed(self, series: Series, of: Signal) -> Floats:
        """A series that should be known in advance. Where it is not, it is forecast like any other."""
        values = self._known.values(series.key, self._span)
        if not np.isnan(values).any():
            return values
        is_measured = of.anchor is None and series is not of.series and not of.scenarios
        stand_in = Signal(series, of.shape)
        if is_measured and series is of.forecast:
            stand_in = replace(of, forecast=None, quantiles=None)
        if series is not of.anchor:
            self.notes.append(f"{series.key} does not cover the horizon, so the rest of it is forecast.")
        return np.where(np.isnan(values), self._learnt(stand_in, with_errors=False).point, values)

    def _is_calibrated(self, signal: Signal, estimate: Series) -> bool:
        """Whether a physical model has run beside enough days of measured output."""
        timeline, now = self._site.timeline, self._known.now
        if self._known.until(signal.key) > now:  # a number or a pattern, which is no measurement
            return False
        past = timeline.span(now - PAST_DAYS * timeline.steps_per_day, now)
        is_beside = (self._known.values(signal.key, past) > 0) & ~np.isnan(self._known.values(estimate.key, past))
        return bool(is_beside.reshape(PAST_DAYS, -1).any(axis=1).sum() > CALIBRATING_DAYS)

    def _regression(self, signal: Signal) -> Learner:
        name = f"{signal.key} {signal.forecast is None} {signal.sign}"
        if name not in self._regressions:
            self._regressions[name] = self._new_regression(signal)
        return self._regressions[name]

    def _new_regression(self, signal: Signal) -> Learner:
        site, timeline = self._site, self._site.timeline
        if signal.forecast is not None:
            return Regression(signal, timeline)
        if site.planning.forecaster == "persistence":
            return Regression(signal, timeline, persistence=True)
        if signal.sign > 0:
            return NetMeter(signal, timeline)
        if signal.sign and signal.shape == "solar":
            exports_kw = [market.limits_kw[1] for market in site.markets.values() if isinstance(market, Grid)]
            return CurtailedPv(signal, site.signals(), min(exports_kw, default=np.inf), timeline)
        return DrivenRegression(signal, timeline)

    def _learnt(self, signal: Signal, *, with_errors: bool, base: Floats | None = None) -> Forecast:
        """Return the learnt forecast over the whole span. Its steps that are already known hold no meaning."""
        steps = len(self._span)
        forecast = None
        if self._known.until(signal.key) < self._span.stop:
            forecast = self._regression(signal).forecast(self._known, steps, with_errors=with_errors, base=base)
        if forecast is None:
            return self._without_history(signal, base)
        point, errors, least, most = forecast
        if known_steps := steps - len(point):
            point = np.concatenate([np.zeros(known_steps), point])
            errors = None if errors is None else np.hstack([np.zeros((len(errors), known_steps)), errors])
            least, most = (
                np.concatenate([np.zeros(known_steps), each]) if isinstance(each, np.ndarray) else each
                for each in (least, most)
            )
        return Forecast(point, errors, least, most)

    def _without_history(self, signal: Signal, base: Floats | None) -> Forecast:
        """The mean of whatever is known nearby; failing that, nothing."""
        nearby = self._known.values(
            signal.key, self._site.timeline.span(self._span.start - self._site.timeline.steps_per_day, self._span.stop)
        )
        seen = nearby[~np.isnan(nearby)]
        point = np.full(len(self._span), seen.mean() if len(seen) else 0.0) if base is None else base
        if signal.shape == "solar":
            point = point * np.maximum(np.cos((self._span.second_of_day / 43_200 - 1) * np.pi), 0)
        taken = "its mean so far is held" if len(seen) else "it is taken as zero"
        if base is None:
            self.notes.append(f"{signal.key} has no history to learn from here, so where it is not known {taken}.")
        return Forecast(point, np.full((REPLAYED_DAYS, len(self._span)), np.nan), _least(signal, seen))


def _least(signal: Signal, values: Floats) -> float:
    """Return a signal's lower bound. A load with a negative value is a net meter, and has none."""
    return -np.inf if signal.shape == "load" and (values < 0).any() else lower_bound(signal.shape)
