"""A community: its members' sites, and what they share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import Field

from gridkeel.model.devices.fields import Secret, lasting
from gridkeel.model.settings import Duration, NonNegative, Positive, Settings
from gridkeel.site.site import Site

Coordination = Literal["central", "distributed", "selfish", "alone"]
Billing = Literal["mid_market", "pro_rata", "shapley"]

MOST_MEMBERS = 1000
PRICE_BLOCKS = ("tariff", "market")  # with one of these, the community has one meter and one bill


class Sharing(Settings):
    """How the members work together, and who pays what."""

    coordination: Coordination = Field(
        "central",
        description="`central`: one problem. `distributed`: members reveal only their planned exchange. "
        "`selfish`: each answers a price that rises with the total load. `alone`: none.",
    )
    billing: Billing = Field("mid_market", description="The rule that sets each member's bill. Reports show all three.")
    fee_per_kwh: NonNegative = Field(0.0, description="A fee on energy that one member gives and another takes.")
    max_rounds: int = Field(300, ge=1, le=100_000, description="When `distributed` and `selfish` stop. In `run`: 25.")
    tolerance: Positive = Field(
        1e-3, description="They stop once their residuals, as shares, are below this. In `run`: 0.01."
    )
    price_rise_per_kw: Positive | None = Field(
        None,
        description="For `selfish`: the rise of the price of a kWh for each kW of total load. "
        "Default: the mean price over the import limit, or over the members' peak.",
    )
    silent_after: Annotated[Duration, lasting("1s", "10min")] = Field(
        timedelta(seconds=30), description="In `run`: how long a member is waited for. Default: 30s."
    )


class Listing(Settings):
    """A member. The path of its site file alone will do."""

    site: str | None = Field(None, description="Its site file. `run` needs none for a member with `token_env`.")
    set: dict[str, Any] = Field({}, description="Dotted keys to change in that file, as `--set` does.")
    token_env: Secret | None = Field(
        None,
        description="For a member that runs its own `gridkeel run`: the environment variable that holds its token. "
        "Default: the community's `run` starts the member.",
    )
    silent_after_rounds: int | None = Field(
        None, ge=1, description="To try out `distributed`: the member stops answering after so many rounds."
    )


@dataclass(frozen=True)
class Member:
    alone: Site  # with its own prices, or else the community's on its own meter
    joined: Site  # without the blocks that the community has taken over
    silent_after_rounds: int | None = None


@dataclass(frozen=True)
class LiveCommunity:
    """What the coordinator of a running community knows: what is shared, and who the members are."""

    listings: Mapping[str, Listing]
    started: Mapping[str, Site]  # the members that do not run by themselves
    shared: Site
    sharing: Sharing

    @property
    def is_netted(self) -> bool:
        return any(key in self.shared.markets for key in PRICE_BLOCKS)


@dataclass(frozen=True, eq=False, repr=False)
class Community:
    """A community, as `load_community` gives it. Its `name` and `currency` are public; the rest is internal."""

    members: Mapping[str, Member]
    shared: Site  # the common assets and the shared markets, with everyone's series in its archive
    sharing: Sharing

    def __repr__(self) -> str:
        return f"Community({self.name!r}, members={list(self.members)})"

    @property
    def name(self) -> str:
        return self.shared.name

    @property
    def currency(self) -> str:
        return self.shared.currency

    @property
    def is_netted(self) -> bool:
        return any(key in self.shared.markets for key in PRICE_BLOCKS)

    def coordinated(self, coordination: str) -> Community:
        return replace(self, sharing=self.sharing.model_copy(update={"coordination": coordination}))
