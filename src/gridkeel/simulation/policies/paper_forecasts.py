"""The forecasts of Copp, Nguyen and Byrne, section VII-A. A value that is already known is used as it is."""

import numpy as np

from gridkeel.model.series import Signal
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats, Span

ERROR_DAYS = 56
_TRIES = 4


def _lag_days(signal: Signal) -> int:
    return 7 if signal.shape == "load" else 1


def day_ahead(known: AsOfView, signal: Signal, span: Span) -> Floats:
    """A load as a week before, and all else as a day before; where that is not yet known, as the time before that."""
    if signal.scenarios:
        return np.nan_to_num(np.mean([known.values(each.key, span) for each in signal.scenarios], axis=0))
    values, per_day = known.values(signal.key, span), span.timeline.steps_per_day
    # A load with less than a week of history falls back on the days that it has.
    for days in dict.fromkeys([*(_lag_days(signal) * np.arange(1, _TRIES + 1)).tolist(), *range(1, 7)]):
        if not np.isnan(values).any():
            break
        earlier = known.values(signal.key, span.timeline.span(span.start - days * per_day, span.stop - days * per_day))
        values = np.where(np.isnan(values), earlier, values)
    return np.nan_to_num(values)


def latest(known: AsOfView, signal: Signal, span: Span) -> Floats:
    """The last measurement, held (equations 21 to 23)."""
    values = known.values(signal.key, span.timeline.span(span.start - 1, span.stop))
    if np.isnan(values[0]):
        return day_ahead(known, signal, span)
    return np.where(np.isnan(values[1:]), values[0], values[1:])


def real_time_price(known: AsOfView, signal: Signal, anchor: Floats, span: Span) -> Floats:
    """The last real-time price for one step, and the day-ahead prices after it (equation 25)."""
    values = known.values(signal.key, span.timeline.span(span.start - 1, span.stop))
    guess = anchor if np.isnan(values[0]) else np.append(values[0], anchor[1:])
    return np.where(np.isnan(values[1:]), guess, values[1:])


def net_load_errors(known: AsOfView, signals: list[Signal], day: Span) -> Floats:
    """Days × the day's steps: how far the day-ahead forecast of the net load was off at these times of recent days."""
    timeline, per_day = day.timeline, day.timeline.steps_per_day
    steps = np.arange(len(day)) + per_day * np.arange(ERROR_DAYS)[:, None]
    first = day.start - (ERROR_DAYS + 1) * per_day
    errors = np.zeros(steps.shape)
    for signal in signals:
        if signal.sign and known.until(signal.key) < day.stop:
            lag = _lag_days(signal) * per_day
            values = known.values(signal.key, timeline.span(first - lag, day.stop))
            errors += signal.sign * (values[steps + lag] - values[steps])
    return errors[~np.isnan(errors).any(axis=1)]
