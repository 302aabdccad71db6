"""A series that is worked out a block of steps at a time, since each plan and each step asks for it again."""

from collections.abc import Callable

import numpy as np

from gridkeel.timeseries.timeline import Floats, Span, Timeline

_BLOCK_STEPS = 1024


class Blocks:
    def __init__(self, work_out: Callable[[Span], Floats], most_kept: int = 128) -> None:
        self._work_out, self._most_kept = work_out, most_kept
        self._kept: dict[tuple[int, str, int], Floats] = {}

    def over(self, span: Span) -> Floats:
        first, last = span.start // _BLOCK_STEPS, max(span.start, span.stop - 1) // _BLOCK_STEPS
        values = np.concatenate([self._block(span.timeline, number) for number in range(first, last + 1)])
        return values[span.start % _BLOCK_STEPS :][: len(span)]

    def at(self, timeline: Timeline, step: int) -> float:
        return self._block(timeline, step // _BLOCK_STEPS).item(step % _BLOCK_STEPS)

    def _block(self, timeline: Timeline, number: int) -> Floats:
        key = number, timeline.zone_name, timeline.step_s
        if (block := self._kept.get(key)) is None:
            if len(self._kept) >= self._most_kept:
                self._kept.clear()
            block = self._kept[key] = self._work_out(timeline.span(number * _BLOCK_STEPS, (number + 1) * _BLOCK_STEPS))
        return block
