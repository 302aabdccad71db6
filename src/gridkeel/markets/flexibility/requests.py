"""Requests for capacity as the site file gives them: for one window, or recurring."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Annotated, Self

from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from gridkeel.markets.flexibility.orders import DEFAULT_RELIABILITY, Request
from gridkeel.model.settings import Conflict, Duration, NonNegative, Settings
from gridkeel.model.when import DAYS, Days, OnceOrDaily
from gridkeel.timeseries.timeline import DAY_S, Timeline, weekday_of

FURTHEST = timedelta(days=31)  # from a request to the end of its window


def parse_reliability(written: object) -> float | None:
    """A probability, or None for `expected`."""
    if str(written).strip().lower() == "expected":
        return None
    try:
        probability = float(str(written))
    except ValueError:
        probability = -1.0
    if not 0 < probability <= 1:
        raise ValueError(f"must be a probability above 0 and up to 1, like 0.9, or `expected`; not {written!r:.40}.")
    return probability


Reliability = Annotated[float | None, PlainValidator(parse_reliability), WithJsonSchema({"type": ["number", "string"]})]


class ListedRequest(Settings):
    """A request of the grid operator. The controller answers it with an offer, unless none would pay."""

    start: OnceOrDaily = Field(alias="from", description='When the window starts. A time of day, like "17:00", recurs.')
    end: OnceOrDaily = Field(alias="to", description="When it ends, exclusive. A time of day may lie past midnight.")
    days: Days = Field("all", validate_default=True, description=f"When it recurs: {DAYS}")
    months: list[Annotated[int, Field(ge=1, le=12)]] | None = Field(
        None, min_length=1, description="The months in which it recurs, from 1 to 12. Default: all."
    )
    notice: Duration = Field("3h", validate_default=True, description="How long before the window it comes.")
    price_per_kw: NonNegative = Field(description="For each kW below the connection, once for the window.")
    penalty_per_kw: NonNegative = Field(description="For each kW above the limit, in each step.")
    reliability: Reliability = Field(
        DEFAULT_RELIABILITY, description="How surely the offer is to be kept, or `expected` to bid the expected peak."
    )
    per_step: bool = Field(False, description="One limit for each step. The price is then per kW and step.")
    export: bool = Field(False, description="Whether export is limited, instead of import.")
    min_offer_kw: NonNegative = Field(0.0, description="The operator refuses a smaller offer.")

    @model_validator(mode="after")
    def _is_a_window(self) -> Self:
        if self.start.recurs != self.end.recurs:
            raise Conflict("to", "is of another kind than `from`. Give two times of day, or two dates with times.")
        if not self.start.recurs and (self.months or len(self.days) < 7):
            key = "months" if self.months else "days"
            raise Conflict(key, 'is for a request that recurs. Write `from` and `to` as times of day, like "17:00".')
        if self._length_s <= 0:
            raise Conflict("to", "is not after `from`. Give a later time.")
        if self.notice + timedelta(seconds=self._length_s) > FURTHEST:
            raise Conflict("notice", f"and the window together pass {FURTHEST.days} days. Shorten either.")
        return self

    @property
    def _length_s(self) -> int:
        length_s = self.end.seconds - self.start.seconds
        return length_s + DAY_S if self.start.recurs and length_s < 0 else length_s

    def starting(self, timeline: Timeline, first: int, stop: int, name: str) -> Iterator[Request]:
        """The requests whose window starts from step `first` up to `stop`. A window is widened to whole steps."""
        for start, end in self._windows(timeline, first, stop):
            if first <= start < min(stop, end):
                terms = self.price_per_kw, self.penalty_per_kw, self.reliability, self.per_step, self.export
                yield Request(f"{name} {timeline.iso(start)}", start, end, *terms)

    def _windows(self, timeline: Timeline, first: int, stop: int) -> Iterator[tuple[int, int]]:
        if not self.start.recurs:
            yield timeline.step_holding(self.start.seconds), timeline.step_from(self.end.seconds)
            return
        start_s = self.start.seconds - self.start.seconds % timeline.step_s
        for day in range(timeline.period_of(first, "day") - 1, timeline.period_of(stop - 1, "day") + 1):
            if weekday_of(day) in self.days:
                start = timeline.step_on(day, start_s)
                if self.months is None or timeline.period_of(start, "month") % 12 + 1 in self.months:
                    yield start, timeline.step_on(day, self.start.seconds + self._length_s)
