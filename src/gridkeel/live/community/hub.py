"""Where the members' calls meet the coordinator's loops. All of it runs on the service's event loop."""

import asyncio
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from math import inf

from gridkeel.errors import InputError
from gridkeel.live.community.messages import Exchange, Question, Schedule, Share
from gridkeel.live.community.remote_member import Reported

_LOOKS_EVERY_S = 0.25  # for a member whose time has run out


@dataclass
class Seat:
    """One member's calls."""

    reported: Reported = field(default_factory=Reported)
    heard_s: float = -inf  # by the computer's steady clock
    open_calls: int = 0
    is_overdue: bool = False  # it left a question unanswered, and has not called about a schedule since
    question: Question | None = None
    answer: Schedule | None = None
    waiting: Exchange | None = None  # in a simulation: its call, until the clock has got there
    share_kw: float | None = None


class Hub:
    """Questions wait here for the members' calls, and calls for the next question."""

    def __init__(self, names: Collection[str], silent_after_s: float) -> None:
        self.seats, self.silent_after_s = {name: Seat() for name in names}, silent_after_s
        self.negotiation: str | None = None  # the one that is open
        self.concluded: str | None = None  # the last that came to a plan
        self.planned_s = -inf  # in a simulation: the last step for which planning has ended, well or not
        self.time_s, self.is_closed = -inf, False  # a simulation's time
        self._changed = asyncio.Event()

    def notify(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    def close(self) -> None:
        self.is_closed = True
        self.notify()

    async def until(self, holds: Callable[[], object], most_s: float = inf) -> None:
        end_s = time.monotonic() + most_s
        while not holds() and not self.is_closed and time.monotonic() < end_s:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOKS_EVERY_S):
                    await self._changed.wait()

    def is_present(self, seat: Seat) -> bool:
        if seat.waiting or (seat.open_calls and self.negotiation):  # it is the one who is kept waiting
            return True
        return time.monotonic() - seat.heard_s < self.silent_after_s

    @contextmanager
    def _calling(self, seat: Seat) -> Iterator[None]:
        seat.open_calls, seat.heard_s = seat.open_calls + 1, time.monotonic()
        self.notify()
        try:
            yield
        finally:
            seat.open_calls, seat.heard_s = seat.open_calls - 1, time.monotonic()

    async def ask(self, questions: Mapping[str, Question]) -> dict[str, Schedule | None]:
        """Return the members' answers. One who is silent is not waited for, but finds the question if it calls."""
        seats = {name: self.seats[name] for name in questions}
        for name, seat in seats.items():
            seat.question, seat.answer, self.negotiation = questions[name], None, questions[name].terms.negotiation
        self.notify()

        def have_answered() -> bool:
            return all(seat.answer or seat.is_overdue or not self.is_present(seat) for seat in seats.values())

        await self.until(have_answered, self.silent_after_s)
        for seat in seats.values():
            seat.is_overdue = seat.answer is None
        return {name: seat.answer for name, seat in seats.items()}

    def conclude(self, last: Mapping[str, Question]) -> None:
        """End a negotiation. With no last questions it has failed, and the members plan for themselves."""
        for name, seat in self.seats.items():
            seat.question, seat.heard_s = last.get(name), time.monotonic() if seat.open_calls else seat.heard_s
        for question in last.values():
            self.concluded = question.terms.negotiation
        self.negotiation = None
        self.notify()

    async def schedule(self, name: str, call: Schedule) -> Question | None:
        """Take a member's answer, and return its next question. None if its step is over, or does not come."""
        seat, asked = self.seats[name], self.seats[name].question
        if call.time_s + call.step_s <= self.time_s:
            return None
        if asked and call.answers == asked.number:
            _check_shape(call, asked)
            seat.answer = call
        seat.is_overdue = False

        def has_news() -> bool:
            if (question := seat.question) is None or question.terms.time_s < call.time_s:
                return call.answers is not None or (self.planned_s >= call.time_s and not self.negotiation)
            return question.number != call.answers

        with self._calling(seat):
            await self.until(has_news, inf if call.is_simulated else 4 * self.silent_after_s)
        question = seat.question
        return question if question and question.terms.time_s == call.time_s and has_news() else None

    async def exchange(self, name: str, call: Exchange) -> Share:
        """Take a member's exchange, and return its share. In a simulation that waits for the coordinator's round."""
        seat = self.seats[name]
        if call.time_s < self.time_s:
            return Share()  # a simulated member that is behind catches up by itself
        with self._calling(seat):
            if call.is_simulated:
                seat.waiting = call
                await self.until(lambda: seat.waiting is not call)
            else:
                seat.reported.exchange = call
        return Share(power_kw=seat.share_kw, negotiation=self.negotiation)

    async def gathered(self) -> list[Seat]:
        """In a simulation: wait until all members that are not silent wait, and return those with the earliest time."""
        seats = self.seats.values()
        await self.until(lambda: all(seat.waiting or not self.is_present(seat) for seat in seats))
        calls = [(seat, seat.waiting) for seat in seats if seat.waiting]
        self.time_s = max(min((call.time_s for _, call in calls), default=self.time_s), self.time_s)
        due = [seat for seat, call in calls if call.time_s <= self.time_s]
        for seat in due:
            seat.reported.exchange = seat.waiting
        return due

    def has_calls_waiting(self) -> bool:
        return any(seat.waiting for seat in self.seats.values())

    def release(self, seats: Collection[Seat]) -> None:
        for seat in seats:
            seat.waiting = None
        self.notify()


def _check_shape(call: Schedule, asked: Question) -> None:
    scenarios, steps = asked.terms.scenarios, len(asked.price_per_kwh)
    lines = [*call.exchange_kw, *(dict(call.room).values() if call.room else ())]
    if len(call.exchange_kw) not in (1, scenarios) or any(len(line) != steps for line in lines):
        raise InputError(f"exchange_kw: must have 1 or {scenarios} scenarios, and every list {steps} steps.")
