"""A bid as it is stored and handed out, and the messages that answer it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import ConfigDict, Field, ValidationError, model_validator

from gridkeel.errors import InputError
from gridkeel.markets.day_ahead import block_starts
from gridkeel.markets.market import MARKET as ENERGY, Wholesale
from gridkeel.markets.reserves import MARKET as RESERVES, Reserves
from gridkeel.model.devices.fields import lasting
from gridkeel.model.operation import State
from gridkeel.model.settings import Duration, Number, Settings, Share, explain
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats

Status = Literal["submitted", "accepted", "partly_accepted", "rejected", "missed"]
MOST_BYTES = 100_000
SAME_KW = 1e-3
Time = Annotated[str, Field(max_length=40, examples=["2024-06-01T17:00"])]


@dataclass(frozen=True)
class BidRecord:
    """One day's bid for energy, or for one reserve product. Powers are by block."""

    id: str
    product: str | None  # None for energy
    edges: tuple[int, ...]  # the step at which each block starts, and the day's end
    gate_s: float
    bid_kw: tuple[float, ...]
    accepted_kw: tuple[float, ...] | None = None  # None until the result is known
    is_missed: bool = False  # it was ready only after its gate, and never went out
    costs: dict[str, float] | None = None  # once its day is settled

    @property
    def status(self) -> Status:
        if self.is_missed or self.accepted_kw is None:
            return "missed" if self.is_missed else "submitted"
        if np.allclose(self.accepted_kw, self.bid_kw, rtol=0, atol=SAME_KW):
            return "accepted"
        return "partly_accepted" if any(self.accepted_kw) else "rejected"

    def by_step(self, values: Floats) -> Floats:
        return np.repeat(values, np.diff(self.edges))


def bids_in(site: Site, state: State) -> Iterator[BidRecord]:
    """Yield the bids that a State holds. A reserve's is summed over its assets."""
    if ENERGY in site.markets:
        market = Wholesale.among(site.markets)
        for own in state.markets[ENERGY].bids:
            bid, accepted = own.as_bid or own.position, own.position.kw if own.as_bid else None
            yield _record(site, None, bid.start, market.gate_closure, market.bid_interval, bid.kw, accepted)
    if RESERVES in site.markets:
        sales = state.markets[RESERVES].sales
        for name, product in Reserves.among(site.markets).products.items():
            for start in sorted({each.capacity.start for each in sales if each.product == name}):
                day = [each for each in sales if (each.product, each.capacity.start) == (name, start)]
                bid_kw = np.sum([(each.as_bid or each.capacity).kw for each in day], axis=0)
                held_kw = np.sum([each.capacity.kw for each in day], axis=0) if day[0].as_bid else None
                yield _record(site, name, start, product.gate_closure, product.block, bid_kw, held_kw)


def _record(
    site: Site, product: str | None, start: int, gate: int, block: Duration, bid_kw: Any, accepted_kw: Any
) -> BidRecord:
    timeline = site.timeline
    firsts = np.flatnonzero(block_starts(timeline.span(start, start + len(bid_kw)), block))
    sizes = np.diff(firsts, append=len(bid_kw))

    def by_block(kw: Any) -> tuple[float, ...]:
        return tuple(((np.add.reduceat(np.array(kw), firsts) / sizes).round(3) + 0.0).tolist())

    return BidRecord(
        f"{timeline.iso(start)[:10]}.{ENERGY if product is None else f'{RESERVES}.{product}'}",
        product,
        (*(firsts + start).tolist(), start + len(bid_kw)),
        timeline.seconds_on(timeline.period_of(start, "day") - 1, gate),
        by_block(bid_kw),
        None if accepted_kw is None else by_block(accepted_kw),
    )


class Message(Settings):
    model_config = ConfigDict(defer_build=False)


class ClearingResult(Message):
    """What the market made of a bid."""

    id: str | None = Field(None, max_length=100, description="The bid's. Needed on MQTT alone.")
    accepted_kw: list[Number] | None = Field(None, description="For each of the bid's blocks, with the bid's sign.")
    accepted_share: Share | None = Field(None, description="Or one share for all blocks: 0 is a rejection.")
    price: list[Number] | None = Field(
        None, description="For each block, the price that cleared: per kWh, or per kW and hour of a reserve."
    )

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if (self.accepted_kw is None) == (self.accepted_share is None):
            raise ValueError("needs either accepted_kw or accepted_share.")
        return self

    def shares(self, bid: BidRecord) -> Floats:
        """Return the share of each block that was accepted. Raises InputError if the result does not fit the bid."""
        bid_kw = np.array(bid.bid_kw)
        for key, values in (("accepted_kw", self.accepted_kw), ("price", self.price)):
            if values is not None and len(values) != len(bid_kw):
                raise InputError(f"{key}: has {len(values)} values. Give one for each of the {len(bid_kw)} blocks.")
        if self.accepted_kw is None:
            return np.full(len(bid_kw), self.accepted_share)
        accepted_kw = np.array(self.accepted_kw)
        beyond_kw = np.abs(accepted_kw - accepted_kw.clip(np.minimum(bid_kw, 0), np.maximum(bid_kw, 0)))
        for block in np.flatnonzero(beyond_kw > SAME_KW):
            raise InputError(
                f"accepted_kw: is {accepted_kw[block]:g} in block {block + 1}, where {bid_kw[block]:g} was bid. "
                "Give a power between 0 and the bid, in kW."
            )
        return np.divide(accepted_kw, bid_kw, out=np.zeros(len(bid_kw)), where=bid_kw != 0).clip(0, 1)


class ReserveCall(Message):
    """The operator's order to activate a reserve. From its start, it replaces earlier calls on the product."""

    product: str = Field(max_length=40, description="The product's name in the site file.")
    power_kw: Number = Field(description="How much; 0 ends a call. For a symmetric product, negative is down.")
    start: Time | None = Field(None, alias="from", description="Default: now.")
    duration: Annotated[Duration, lasting("1s", "24h")] = Field(description="For how long, like 15min.")


Read = TypeVar("Read", bound=Message)


def parsed(kind: type[Read], body: bytes) -> Read:
    """Return a message from its JSON. Raises InputError."""
    if len(body) > MOST_BYTES:
        raise InputError(f"it is larger than {MOST_BYTES // 1000} kB. Send one message at a time.")
    try:
        return kind.model_validate(json.loads(body))
    except ValidationError as error:
        problems = [explain(detail) for detail in error.errors()[:5]]
        raise InputError(
            *(f"{'.'.join(map(str, at))}: {text}" if at else f"it {text}" for at, text in problems)
        ) from None
    except (ValueError, RecursionError):
        raise InputError("it is no JSON. Send one JSON object.") from None
