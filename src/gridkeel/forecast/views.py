"""What is known of a signal, with other values in place of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from gridkeel.model.series import Signal
from gridkeel.timeseries.archive import Archive, AsOfView, Track
from gridkeel.timeseries.timeline import Floats, Span


@dataclass(frozen=True)
class _Known:
    """A track of what is known at one moment."""

    values: Callable[[Span], Floats]
    until: int

    def known_until(self, now: int) -> int:
        return self.until


def with_values(known: AsOfView, signal: Signal, values: Callable[[Span], Floats]) -> AsOfView:
    """Return a view of a signal and its drivers, in which it has the given values."""
    tracks: dict[str, Track] = {
        each.key: _Known(partial(known.values, each.key), known.until(each.key)) for each in signal.drivers
    }
    tracks[signal.key] = _Known(values, known.until(signal.key))
    return Archive(known.timeline, tracks).known_at(known.now)
