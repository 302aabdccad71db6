"""The keys under `live` for the broker, the chargers' listener and the grid operator."""

import base64
import ipaddress
import re
from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from gridkeel.model.devices.fields import Host, Port, Secret, Topic, lasting
from gridkeel.model.devices.home_assistant import HomeAssistant
from gridkeel.model.settings import Conflict, Duration, NonNegative, Settings


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _url(written: str) -> str:
    parts = urlsplit(written)
    if parts.scheme not in ("http", "https") or not parts.hostname or not written.isprintable() or parts.port == 0:
        raise ValueError("must be a URL, like https://operator.example/api.")
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise ValueError("cannot hold a user, a password or a query. Secrets come from the environment.")
    if parts.scheme == "http" and not is_loopback(parts.hostname):
        raise ValueError("would send tokens and orders unencrypted. Use https.")
    return written


def _domain(written: str) -> str:
    if len(written) > 253 or not re.fullmatch(r"([a-z0-9]+(-[a-z0-9]+)*\.)+[a-z]{2,}", written):
        raise ValueError("must be a domain name in small letters, like site.example.")
    return written


def _public_key(written: str) -> str:
    """Read a key, also as operators publish it: `cs1.`, the signing key, and perhaps one for encryption."""
    try:
        key = base64.b64decode(written.removeprefix("cs1."), validate=True)
    except ValueError:
        key = b""
    if len(key) != 32 and not (len(key) == 64 and written.startswith("cs1.")):
        raise ValueError("must be a public signing key: 32 bytes in base64. Ask the operator for it.")
    return base64.b64encode(key[:32]).decode()


Url = Annotated[str, AfterValidator(_url)]
Domain = Annotated[str, AfterValidator(_domain)]


class Mqtt(Settings):
    """The MQTT broker."""

    host: Host = Field("127.0.0.1", description="Its address.")
    port: Port | None = Field(None, description="Default: 1883, or 8883 with TLS.")
    username: str | None = Field(None, description="Default: none.")
    password_env: Secret | None = Field(None, description="The environment variable that holds the password.")
    tls: bool = Field(False, description="Encrypt, and check the broker's certificate.")
    ca_file: str | None = Field(None, description="The certificates to trust, with `tls`. Default: the system's.")
    topic: Topic = Field("gridkeel", description="The start of gridkeel's own topics. Give each site its own.")
    home_assistant: bool = Field(True, description="Announce the plan, the savings and the mode to Home Assistant.")
    series: dict[str, Topic] = Field({}, description="By a series' dotted key, the topic that brings its values.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.password_env and not self.username:
            raise Conflict("username", "is missing, and a password needs one. Add it.")
        if self.ca_file and not self.tls:
            raise Conflict("ca_file", "has no effect without TLS. Add `tls: true`.")
        return self


class Listener(Settings):
    host: Host = Field("127.0.0.1", description="The address to listen on.")
    port: Port
    tls_certificate: str | None = Field(None, description="A PEM file. With it, the listener speaks TLS alone.")
    tls_key: str | None = Field(None, description="The PEM file of its key, if that is not in the same file.")

    @model_validator(mode="after")
    def _has_its_certificate(self) -> Self:
        if self.tls_key and not self.tls_certificate:
            raise Conflict("tls_certificate", "is missing, and tls_key is of no use without it. Add it.")
        return self


class Ocpp(Listener):
    """Where chargers connect."""

    port: Port = Field(9000, description="The port to listen on.")
    cards: list[str] | None = Field(None, description="The ids of the cards that may charge. Default: any.")


class OAuth(Settings):
    """OAuth 2 client credentials."""

    token_url: Url = Field(description="Where tokens are issued.")
    client_id: str = Field(description="As the operator gave it.")
    client_secret_env: Secret = Field(description="The environment variable that holds the client's secret.")


class Uftp(Listener):
    """Trade with a grid operator by UFTP (Shapeshifter), in the aggregator's role."""

    port: Port = Field(8081, description="The port to listen on.")
    domain: Domain = Field(description="The site's own name in the protocol.")
    signing_key_env: Secret = Field(description="The environment variable that holds the site's private key.")
    operator_domain: Domain = Field(description="The operator's name in the protocol.")
    operator_url: Url = Field(description="Where messages to the operator are posted.")
    operator_key: Annotated[str, AfterValidator(_public_key)] = Field(description="The operator's public key.")
    congestion_point: str = Field(description="The one that the site is behind, like ean.871685900012636543.")
    power: Literal["deviation", "limit"] = Field(
        "deviation", description="What a power means in this contract: a change from the baseline, or a limit."
    )
    whole_runs: bool = Field(
        True, description="Offer one change for each requested run of intervals, as some operators' software demands."
    )
    price_per_kw: NonNegative = Field(description="What the site asks for each kW that it gives up in a window.")
    penalty_per_kw: NonNegative = Field(description="What the contract charges for each kW beyond an ordered limit.")
    oauth: OAuth | None = Field(None, description="If the operator wants a token with each message.")


class OpenAdr(Settings):
    """Follow the prices and limits of an OpenADR 3 server."""

    url: Url = Field(description="The server's base, to which /events is added.")
    program: str | None = Field(None, description="The id of the program to follow. Default: all that are shown.")
    targets: list[str] = Field([], description="The site's names and groups. Events for other targets are ignored.")
    oauth: OAuth | None = Field(None, description="Default: the server is public.")
    poll_every: Annotated[Duration, lasting("1s", "24h")] = Field(
        timedelta(minutes=1), description="How often to ask. Default: 1min."
    )
    prices: dict[Literal["PRICE", "EXPORT_PRICE"], str] = Field(
        {"PRICE": "tariff.import_price_per_kwh", "EXPORT_PRICE": "tariff.export_price_per_kwh"},
        description="The series that each kind of price replaces. `{}` follows limits alone.",
    )


class CommunityLink(Settings):
    """The community that the site is a member of."""

    url: Url = Field(description="Where the community's `gridkeel run` listens.")
    token_env: Secret = Field(description="The environment variable that holds this member's token.")


class Connections(Settings):
    mqtt: Mqtt | None = Field(None, description="The broker for devices, prices, status and alerts.")
    home_assistant: HomeAssistant | None = Field(None, description="Where devices of type `home_assistant` are.")
    ocpp: Ocpp | None = Field(None, description="Where chargers connect. Default: port 9000 on loopback.")
    uftp: Uftp | None = Field(None, description="Trade with a grid operator by UFTP.")
    community: CommunityLink | None = Field(None, description="The community to plan with. Default: none.")
    openadr: OpenAdr | None = Field(None, description="Follow an OpenADR 3 server.")
