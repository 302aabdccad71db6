"""Running totals: telling them from energy per interval, and taking their differences across resets and glitches."""

from dataclasses import replace

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.text import words
from gridkeel.readers.text.units import MeasurementUnit
from gridkeel.readers.text.words import says
from gridkeel.readers.values.file_series import FileSeries
from gridkeel.timeseries.timeline import Bools, Floats, plain_utc

_LONGEST_SPREAD_S = 6 * 3600
_LONGEST_DROPOUT = 24  # readings
_JUMP = 200  # times the rate that one in twenty intervals exceeds


def is_meter(values: Floats, unit: MeasurementUnit | None, name: str, wanted: str) -> bool:
    """A meter rises, but for a rare fall. Energy per interval falls about as often as it rises."""
    if (unit.base != "kWh" if unit else wanted not in ("", "kW")) or len(values) < 2 or values.min() < 0:
        return False
    if len(values) > 1000 and np.count_nonzero(values[1:] < values[:-1]) > 0.2 * len(values):
        return False
    changes = np.diff(values)
    rises, falls = changes[changes > 0], np.count_nonzero(changes < 0)
    resets = np.count_nonzero(values[1:] < 0.25 * values[:-1])
    if not len(rises) or falls - resets > 0.05 * len(rises) or resets > 1 + 0.25 * len(rises):
        return False
    if resets > 1 + len(values) / 20:  # more often than a counter that starts again each day
        return False
    is_high = values[0] > 100 * np.median(rises)
    is_ramp = np.allclose(rises, rises[0])
    if says(name, words.METER):
        return bool(len(rises) > resets)
    if unit is None:
        return bool(len(rises) >= 12 and (is_high or not is_ramp) and (is_high or len(rises) >= 48))
    return bool((is_high and len(rises) >= 2 + 2 * falls) or (len(rises) >= 20 and not (is_ramp and _repeats(values))))


def _repeats(values: Floats) -> bool:
    period = int(np.argmax(np.diff(values) < 0)) + 1
    return np.array_equal(values[period:], values[:-period])


def differenced(meter: FileSeries) -> FileSeries:
    """The energy between readings. Where it cannot be known, as over a reset or a long gap, it is left out."""
    times_s, totals = _readings(meter)
    if len(totals) < 2:
        raise InputError(f"{meter.place}: a running total needs two readings or more. Export a longer period.")
    resets = _resets(times_s, totals)
    # A small step back is noise: nothing is counted until the meter has passed its earlier reading.
    totals = np.concatenate([np.maximum.accumulate(run) for run in np.split(totals, np.flatnonzero(resets) + 1)])
    energy, gaps_s = np.diff(totals), np.diff(times_s)
    unknown = resets | _jumps(energy, gaps_s)
    usual_s = np.median(gaps_s)
    matters = energy > _usual_rate(energy, gaps_s) * usual_s
    too_long = (gaps_s > max(_LONGEST_SPREAD_S, 3 * usual_s)) & matters & ~unknown
    notes = [
        *_note(meter, times_s, unknown, "the meter is reset or jumps"),
        *_note(meter, times_s, too_long, "readings are too far apart to tell when the energy was used"),
    ]
    kept = ~(unknown | too_long)
    start_s, end_s = times_s[:-1][kept], times_s[1:][kept]
    return replace(
        meter, start_s=start_s, end_s=end_s, values=energy[kept], is_meter=False, notes=(*meter.notes, *notes)
    )


def _readings(meter: FileSeries) -> tuple[Floats, Floats]:
    times_s = np.round(meter.start_s)
    if meter.logs_changes:
        times_s = times_s + 3600 * (meter.start_s % 3600 == 0)
    in_order = times_s < np.append(np.minimum.accumulate(times_s[::-1])[::-1][1:], np.inf)
    times_s, totals = times_s[in_order], meter.values[in_order]
    kept = ~_dropouts(times_s, totals)
    return times_s[kept], totals[kept]


def _usual_rate(energy: Floats, gaps_s: Floats) -> float:
    """A high rate that a few wild jumps do not move."""
    rates = (energy / gaps_s)[energy > 0]
    return float(np.quantile(rates, 0.95 if len(rates) > 40 else 0.5, method="lower")) if len(rates) else 0.0


def _dropouts(times_s: Floats, totals: Floats) -> Bools:
    """Readings that fall away or spike, after which the meter goes on from where it was."""
    energy = np.diff(totals)
    rate = _usual_rate(energy, np.diff(times_s))
    dropped = np.zeros(len(totals), dtype=np.bool_)
    for last in np.flatnonzero(np.abs(energy) > 10 * rate * np.diff(times_s))[:10_000]:
        following = slice(last + 2, last + 2 + _LONGEST_DROPOUT)
        risen, allowed = totals[following] - totals[last], 10 * rate * (times_s[following] - times_s[last])
        leaps = np.abs(energy[last + 1 : last + 1 + len(risen)]) > abs(energy[last]) / 2
        back = np.flatnonzero((risen >= 0) & (risen <= allowed) & leaps)
        if len(back) and not dropped[last]:
            dropped[last + 1 : last + 2 + back[0]] = True
    return dropped


def _resets(times_s: Floats, totals: Floats) -> Bools:
    falls, gaps_s = -np.diff(totals), np.diff(times_s)
    an_hours_worth = _usual_rate(-falls, gaps_s) * np.maximum(gaps_s, 3600)
    return (falls > 0) & ((totals[1:] < 0.5 * totals[:-1]) | (falls > an_hours_worth))


def _jumps(energy: Floats, gaps_s: Floats) -> Bools:
    return energy > _JUMP * _usual_rate(energy, gaps_s) * np.maximum(gaps_s, 60)


def _note(meter: FileSeries, times_s: Floats, intervals: Bools, what: str) -> list[str]:
    if not intervals.any():
        return []
    when = plain_utc(times_s[np.argmax(intervals)])
    return [f"{meter.place}: {what} after {when} UTC. That interval is left out ({intervals.sum()} in all)."]
