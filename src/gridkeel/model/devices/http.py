"""The keys of a device that speaks JSON over HTTP."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, JsonValue, WithJsonSchema

from gridkeel.model.devices.connection import SCALE_KEY, Mapped, ReadingName, Scale, WithModes
from gridkeel.model.devices.fields import Host, Port, Secret
from gridkeel.model.devices.modes import MODES_KEY, Action
from gridkeel.model.operation import Mode
from gridkeel.model.settings import Settings


def _path(written: str) -> str:
    if not written.startswith("/") or not written.isprintable() or " " in written:
        raise ValueError("must be a path, like /api/status. The address goes in `host`.")
    return written


UrlPath = Annotated[str, AfterValidator(_path)]


class HttpReading(Settings):
    """A number in a device's answer."""

    path: UrlPath = Field(description="What to GET. Readings with the same path share one request.")
    field: str | None = Field(None, description="Its dotted place in the JSON. Default: the whole answer.")
    scale: Scale = Field(1.0, description=SCALE_KEY)


class HttpAction(Action):
    """A request that is one step towards a mode."""

    method: Literal["GET", "POST", "PUT", "PATCH"] = Field("POST", description="Its method.")
    path: UrlPath = Field(description="Its path, which may hold values such as `$watts`.")
    body: Annotated[JsonValue, WithJsonSchema({})] = Field(None, description="Sent as JSON. It may hold values too.")

    @property
    def template(self) -> Any:
        return [self.path, self.body]


class HttpDevice(Mapped, WithModes):
    """A device on the local network that speaks JSON over HTTP."""

    type: Literal["http"]
    host: Host = Field(description="Its address.")
    port: Port = Field(80, description="Its port.")
    token_env: Secret | None = Field(None, description="The environment variable that holds its token.")
    token_header: str = Field("Authorization", pattern=r"^[A-Za-z0-9_-]+$", description="Where the token is sent.")
    read: dict[ReadingName, HttpReading] = Field(min_length=1, description="By reading: `power_kw`, `soc`.")
    modes: dict[Mode, list[HttpAction]] | None = Field(None, description=MODES_KEY)
