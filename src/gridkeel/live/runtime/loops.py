"""What sets the fast loop's pace: the real clock, or a simulated one that waits for each plan."""

import asyncio
import time
from contextlib import suppress
from math import inf

from gridkeel.live.runtime.alerts import log
from gridkeel.live.runtime.clock import SimulatedClock
from gridkeel.live.runtime.service import Service

_MOST_ROUNDS_PER_S = 4  # of a simulation, which takes longer strides when it runs faster


async def in_real_time(service: Service) -> None:
    """A round every few seconds, at each step's start, and as soon as there is a new command."""
    every_s, timeline = service.site.live.control_every.total_seconds(), service.site.timeline
    while True:
        started = time.monotonic()
        service.planning.decided.clear()
        await guarded_round(service)
        now_s = service.clock.now_s()
        to_next_step_s = timeline.seconds(timeline.step_holding(now_s) + 1) - now_s
        with suppress(TimeoutError):
            async with asyncio.timeout(max(min(started + every_s - time.monotonic(), to_next_step_s), 0.01)):
                await service.planning.decided.wait()


async def simulated(service: Service, speed: float, stop: int, stride_s: float | None = None) -> None:
    """Run the simulated clock up to the start of step `stop`, at `speed` times real time."""
    clock, timeline = service.clock, service.site.timeline
    assert isinstance(clock, SimulatedClock)
    every_s = service.site.live.control_every.total_seconds()
    service.hold_s = inf
    is_late = bool(service.equipment.states())  # delays of seconds need every round
    stride_s = stride_s or (every_s if is_late else max(every_s, speed / _MOST_ROUNDS_PER_S))
    while clock.time_s < timeline.seconds(stop):
        started, before_s = time.monotonic(), clock.time_s
        await settled_round(service)
        to_s = min(before_s + stride_s, timeline.seconds(service.ledger.step + 1))
        while (left_s := started + (to_s - before_s) / speed - time.monotonic()) > 0:
            with suppress(TimeoutError):
                async with asyncio.timeout(left_s):
                    await service.planning.decided.wait()
                await settled_round(service)
        clock.time_s = float(to_s)
        await asyncio.sleep(0)
    await settled_round(service)


async def settled_round(service: Service) -> None:
    """Run, in no time, a round, the plan that it asks for, a round under that plan, and what the devices then do."""
    await guarded_round(service)
    await service.planning.finished()
    if service.planning.decided.is_set():
        service.planning.decided.clear()
        await guarded_round(service)
    if not service.equipment.states():
        await service.sense()


async def guarded_round(service: Service) -> None:
    try:
        await service.tick()
        service.alerts.set("control", None)
    except Exception as error:  # the next round may do better, and until then the devices are on their own
        log.debug("A round failed", exc_info=True)
        service.alerts.set("control", f"Control has failed ({type(error).__name__}: {error}).")
        await service.hand_back("safe", "Control has failed, so each device follows its own rule.")
