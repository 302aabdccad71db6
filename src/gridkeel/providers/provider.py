"""What a provider is: the keys that name a service's data, and how to ask for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from gridkeel.model.devices.fields import Secret, WebAddress
from gridkeel.model.registry import Registry
from gridkeel.model.settings import Number, Positive, Settings
from gridkeel.providers.refusal import Refusal as Refusal
from gridkeel.timeseries.archive import Published
from gridkeel.timeseries.timeline import Timeline

if TYPE_CHECKING:
    from gridkeel.providers.client import Client

# Start and end in seconds from 1970, and the mean between them or None. A fourth number says when it became known.
Row = Sequence[float | None]
PRICE = "currency/kWh"
NEVER_S = 2**40  # the time at which hindsight becomes known: a simulated plant runs on it, and no plan sees it


@dataclass(frozen=True)
class Reply:
    """What a service said: rows for each variable. A row counts as known from now, unless it names an earlier time."""

    rows: Mapping[str, Sequence[Row]]
    currency: str = ""
    credit: str = ""  # in place of the provider's own, where the reply names its licence


class Provider(Settings):
    """A service that gives series. Its fields are its keys in the site file."""

    title: ClassVar[str]
    url: ClassVar[str]
    variables: ClassVar[Mapping[str, str]]  # the unit of each. Of those in one unit, the first is the default.
    credit: ClassVar[str] = ""  # shown with every result
    every_s: ClassVar[float] = 3600.0  # between two calls for the latest values
    quotas: ClassVar[Sequence[tuple[int, float]]] = ()  # at most so many calls in so many seconds
    ban_s: ClassVar[float] = 600.0  # the wait after HTTP 429, where the service names none
    history_days: ClassVar[int] = 0  # the most that one call of `history` is asked for; 0 where there is no past

    base_url: WebAddress | None = Field(None, description="Another address of the same service.")
    key_env: Secret | None = Field(None, description="The environment variable that holds the key.")

    def latest(self, client: Client, stop_s: float) -> Reply:
        """Return the values from `client.now_s` up to `stop_s`, as far as the service has them."""
        return Reply({})

    def history(self, client: Client, first_s: float, stop_s: float) -> Reply:
        """Return past values, each with the time at which it became known."""
        return Reply({})

    def is_complete(self, now_s: float, reach_s: float) -> bool:
        """Return whether the service can have no news, for one who has its values up to `reach_s`."""
        return False

    def published(self, timeline: Timeline) -> Published:
        return "always"

    def allowance(self) -> Sequence[tuple[int, float]]:
        """Return the quotas of this account."""
        return self.quotas

    def refusal(self, client: Client, status: int, body: bytes) -> Refusal | None:
        """Return what an HTTP error means, where the service has its own way of saying so."""
        return None

    def variable_for(self, key: str, unit: str) -> str:
        """Return the variable that a key of the site file means: one that it names, or else the first in its unit."""
        fitting = [name for name, own in self.variables.items() if own == unit]
        return next((name for name in fitting if name in key.split("_")), fitting[0])

    @property
    def address(self) -> str:
        return (self.base_url or self.url).rstrip("/")


class Located(Provider):
    """A service that needs the site's place."""

    latitude: Annotated[Number, Field(ge=-90, le=90)] = Field(description="Degrees north.")
    longitude: Annotated[Number, Field(ge=-180, le=180)] = Field(description="Degrees east.")


class ForPanels(Located):
    """A service that works out the output of one plane of panels."""

    peak_kw: Positive = Field(description="The panels' rated power.")
    tilt_deg: Annotated[Number, Field(ge=0, le=90)] = Field(30.0, description="From the horizontal.")
    azimuth_deg: Number | None = Field(
        None, ge=0, le=360, description="Where they face: 90 is east and 180 south. Default: the equator."
    )

    @property
    def west_of_south_deg(self) -> float:
        return (180.0 * (self.latitude >= 0) if self.azimuth_deg is None else self.azimuth_deg) - 180


PROVIDERS: Registry[type[Provider]] = Registry("gridkeel.providers.services", entry_points="gridkeel.providers")
