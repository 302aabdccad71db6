"""The site file's `live` block."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridkeel.model.devices.fields import Port, Secret, Topic, WebAddress, lasting
from gridkeel.model.settings import Conflict, Duration, Number, Settings, check_one_of
from gridkeel.readers.selection import Selection
from gridkeel.site.connections import Connections, Listener


class Http(Listener):
    """Where the dashboard and the API are served."""

    port: Port = Field(8080, description="The port to listen on.")


class Feed(Selection, Settings):
    """Fresh values for a series, in any format that a file may have. Without `url`, they come by HTTP or MQTT."""

    url: WebAddress | None = Field(
        None,
        description="Where to fetch them. `{day}`, `{day+1}` and `{day-1:%Y%m%d}` stand for the site's dates, "
        "and `{token}` for the secret.",
    )
    every: Annotated[Duration, lasting("1s", "7d")] = Field(
        timedelta(hours=1), description="How often to fetch. A failure is retried sooner. Default: 1h."
    )
    token_env: Secret | None = Field(
        None, description="The environment variable that holds a secret: for `{token}`, or else sent as a bearer token."
    )
    scale: Number = Field(1.0, description="A factor on every value.")
    add: Number = Field(0.0, description="Added to every value, in the key's unit.")

    @model_validator(mode="after")
    def _has_its_token(self) -> Self:
        if "{token}" in (self.url or "") and not self.token_env:
            raise Conflict("token_env", "is missing, and the url holds {token}. Name the variable that holds it.")
        return self


class Webhook(Settings):
    """Where alerts are posted, as JSON."""

    url: WebAddress | None = Field(None, description="Its address.")
    url_env: Secret | None = Field(None, description="Or the environment variable that holds it, if it is a secret.")

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        check_one_of(self, "url", "url_env")
        return self


class Bidding(Settings):
    """How bids for energy and reserves go out, and how results and calls come in. HTTP needs no keys here."""

    lead: Annotated[Duration, lasting("1min", "6h")] | None = Field(
        None,
        description="How long before its gate a bid is made, in backtests too. Default: 30min at a real site, and "
        "otherwise at the gate.",
    )
    unanswered: Literal["accepted", "rejected"] = Field(
        "accepted", description="What a bid counts as if no result has come when its day begins."
    )
    folder: str | None = Field(
        None,
        pattern=r"^[^\x00]+$",
        description="Where bids are written, and results are looked for. Default: `bids` in the data folder.",
    )
    results_topic: Topic | None = Field(None, description="The topic that brings results. Default: none is heard.")
    calls_topic: Topic | None = Field(None, description="The topic that brings calls. Default: none is heard.")

    @property
    def lead_s(self) -> float:
        return self.lead.total_seconds() if self.lead else 0.0


class Live(Connections):
    """How the site runs live."""

    http: Http | None = Field(None, description="The dashboard and the API. Default: port 8080 on loopback.")
    control_every: Annotated[Duration, lasting("0.1s", "1min")] = Field(
        timedelta(seconds=5), description="How often devices are read and commanded. Default: 5s."
    )
    offers: Literal["approved", "automatic"] = Field(
        "approved", description="Whether an offer waits for the owner's approval, or goes out by itself if it pays."
    )
    bidding: Bidding = Field(default_factory=Bidding, description="Taking part in the `market` and in `reserves`.")
    feeds: dict[str, Feed] = Field(
        {}, description="By a series' dotted key, where its fresh values come from. Beyond them, it is forecast."
    )
    webhook: Webhook | None = Field(None, description="Where alerts are posted. Default: nowhere.")
    keep_history: Annotated[Duration, lasting("130d", "36500d")] = Field(
        timedelta(days=1100), description="How long each step's measurements and costs are kept. Default: 1100d."
    )
