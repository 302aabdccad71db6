"""What services of day-ahead prices share: a day's prices come out on the day before, and never change."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from gridkeel.providers.provider import PRICE, Provider, Reply
from gridkeel.timeseries.archive import Published
from gridkeel.timeseries.timeline import DAY_S, Timeline

if TYPE_CHECKING:
    from gridkeel.providers.client import Client

_MARKET = Timeline("Europe/Brussels", 900)  # Europe's auctions all deliver by this day, Britain's too


class DayAheadProvider(Provider):
    """A service of day-ahead prices."""

    variables: ClassVar = {"price": PRICE}
    every_s = 900.0  # while prices are overdue
    published_hour: ClassVar[int] = 13  # Central European time

    def prices(self, client: Client, first_s: float, stop_s: float) -> Reply:
        raise NotImplementedError

    def latest(self, client: Client, stop_s: float) -> Reply:
        today = _day_of(client.now_s)
        return self.history(client, _MARKET.seconds_on(today - 1, 0), _MARKET.seconds_on(today + 2, 0))

    def history(self, client: Client, first_s: float, stop_s: float) -> Reply:
        reply = self.prices(client, first_s, stop_s)
        rows = {
            name: [(*row, self._published_s(_day_of(row[0] or 0))) for row in rows] for name, rows in reply.rows.items()
        }
        return replace(reply, rows=rows)

    def is_complete(self, now_s: float, reach_s: float) -> bool:
        last_day = _day_of(now_s) + (now_s >= self._published_s(_day_of(now_s) + 1))
        return reach_s >= _MARKET.seconds_on(last_day + 1, 0) - 3600  # some zones' days end an hour earlier

    def published(self, timeline: Timeline) -> Published:
        return (self.published_hour * 3600 - _MARKET.fixed_offset_s + timeline.fixed_offset_s) % DAY_S

    def _published_s(self, day: int) -> float:
        return _MARKET.seconds_on(day - 1, self.published_hour * 3600)


def _day_of(time_s: float) -> int:
    return _MARKET.period_of(_MARKET.step_holding(time_s), "day")
