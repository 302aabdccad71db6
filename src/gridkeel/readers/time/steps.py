"""How long each reading lasts, where a file gives only one time for it. A gap must stay a gap."""

import numpy as np

from gridkeel.timeseries.timeline import Floats

LONE_READING_S = 3600.0
_JITTER = 1.12  # also covers a day of 25 hours, and a month of 31 days beside one of 28
_CONVINCING_RUN = 12
_LONGEST_HOLD_S = 3600


def lengths_after(times_s: Floats) -> Floats:
    """Return, for distinct times in order, the length of the interval that each begins."""
    gaps_s = np.diff(times_s)
    if not len(gaps_s):
        return np.full(len(times_s), LONE_READING_S)
    if gaps_s.min() == gaps_s.max():
        return np.full(len(times_s), gaps_s[0])
    steps_s = _steps(gaps_s) if is_regular(gaps_s) else _holds(gaps_s)
    np.copyto(gaps_s, steps_s, where=gaps_s > steps_s * _JITTER)
    return np.append(gaps_s, steps_s[-1])


def is_regular(gaps_s: Floats) -> bool:
    """Whether readings come by the clock, and not whenever the value changes."""
    repeats = np.count_nonzero(gaps_s[1:] == gaps_s[:-1]) >= len(gaps_s) / 2
    return bool(repeats or (gaps_s.min() >= 60 and not (gaps_s % gaps_s.min()).any()))


def _steps(gaps_s: Floats) -> Floats:
    """The step in force at each gap: the last one that a run of equal gaps has shown."""
    firsts = np.flatnonzero(np.append(True, gaps_s[1:] != gaps_s[:-1]))
    run_s, counts = gaps_s[firsts], np.diff(firsts, append=len(gaps_s))
    # A few hourly rows may open or close a file of quarter hours. Twice the step there is more likely missing rows.
    is_usual = (run_s == gaps_s.min()) | ((run_s <= 3600) & ((counts >= 3) | (run_s > 2 * gaps_s.min())))
    at_edge = ((firsts == 0) | (firsts + counts == len(gaps_s))) & (counts >= 2) & is_usual
    is_step = np.isin(run_s, run_s[(counts >= _CONVINCING_RUN) | at_edge])
    # Among quarter hours, a few gaps of an hour are missing rows, even if other parts of the file are hourly.
    is_step &= (counts >= 4) | at_edge | (run_s == run_s[is_step].min(initial=np.inf))
    if not is_step.any():
        return np.full(len(gaps_s), gaps_s.min())
    is_step |= (run_s < run_s[is_step].min()) & (counts >= 2)
    latest = np.maximum.accumulate(np.where(is_step, np.arange(len(run_s)), np.argmax(is_step)))
    return np.repeat(run_s[latest], counts)


def _holds(gaps_s: Floats) -> Floats:
    """A logger's clock wobbles about its step. A value that is logged when it changes holds for up to an hour."""
    usual_s = float(np.median(gaps_s))
    if np.mean(np.abs(gaps_s - usual_s) <= 0.2 * usual_s) > 0.7:
        return np.where(gaps_s < 1.5 * usual_s, gaps_s, usual_s)
    return np.where(gaps_s <= max(_LONGEST_HOLD_S, 1.5 * usual_s), gaps_s, usual_s)
