"""What the broker and the grid operators' protocols ask of the service. Times are seconds from 1970."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

Direction = Literal["import", "export"]


class Refused(Exception):
    """The site's refusal. The text says why, and goes to the other party."""


class Period(NamedTuple):
    """A value that holds from `start_s` until just before `end_s`."""

    start_s: float
    end_s: float
    value: float


@dataclass(frozen=True)
class FlexRequest:
    """An operator's request to keep the exchange low in a window."""

    id: str
    source: str  # the protocol: "uftp"
    start_s: float
    end_s: float
    direction: Direction
    expires_s: float  # an offer is of no use after this
    price_per_kw: float  # for the whole window
    penalty_per_kw: float
    limit_kw: float | None = None  # where the contract leaves no choice: the limit to offer


@dataclass(frozen=True)
class Quote:
    """The site's offer for a Call, once it may go out."""

    id: str  # the Call's
    limit_kw: float  # on import or on export, as called for; never negative
    baseline_kw: Sequence[Period]  # the exchange in the window as planned without the limit, positive on import
    withdrawn: bool = False  # by the owner, before it was ordered


class OperatorGateway(Protocol):
    """What protocols ask of the service, on its event loop. What a method stores is on disk, or else it raises."""

    def now_s(self) -> float:
        """The service's clock."""

    def request(self, call: FlexRequest) -> None:
        """Store a request, for which the service then makes an offer. Raises Refused. A known id changes nothing."""

    def quotes(self, source: str) -> Sequence[Quote]:
        """The offers that are approved or withdrawn, not yet ordered, and whose window has not ended."""

    def order(self, id: str, limit_kw: float, payment: float) -> None:
        """Store that an offer was taken, for this payment in all. Raises Refused. A second call changes nothing.

        It also takes one that the owner has withdrawn: the protocol knows whether that withdrawal holds.
        """

    def decline(self, id: str, reason: str) -> None:
        """Note that the operator does not want the offer, or that nothing can be offered."""

    def settle(self, id: str, net_payment: float) -> None:
        """Note what the operator pays for an order, after penalties."""

    def limit(self, source: str, import_kw: Sequence[Period], export_kw: Sequence[Period]) -> None:
        """Replace all limits that this source has set. Periods do not overlap, and may end at infinity."""

    def supply(self, source: str, key: str, values: Sequence[Period]) -> None:
        """Replace what this source says of a series, from now on. Raises Refused if the site has no such series.

        `key` is dotted, like `tariff.import_price_per_kwh`, and the values are in its unit.
        """

    def receive(self, key: str, body: bytes) -> None:
        """Take a series in any form that the HTTP API takes. Raises Refused or InputError."""

    def hear(self, kind: Literal["result", "call"], body: bytes) -> None:
        """Take a bid's result, or a call on a reserve, in the JSON that the HTTP API takes."""

    def status(self) -> Mapping[str, Any]:
        """Return `mode`, `reason`, `savings`, `grid_kw`, and `plan` as in the API (None before the first).

        `trading` holds the bids and calls, by the end of their topics.
        """

    def alert(self, key: str, text: str | None) -> None:
        """Show the owner a problem, or with None that it is over. The same key and text again changes nothing."""

    def remember(self, key: str, value: Any, until_s: float) -> None:
        """Keep JSON across restarts, at least until then. None forgets it."""

    def recall(self, prefix: str) -> Mapping[str, Any]:
        """All that is kept under keys that start so, by key."""
