"""The keys of a device that is reached through Home Assistant."""

import re
from datetime import timedelta
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, JsonValue, WithJsonSchema, model_validator

from gridkeel.model.devices.connection import STALE_KEY, ReadingName, RevertAfter, Scale, StaleAfter, WithModes
from gridkeel.model.devices.fields import Secret
from gridkeel.model.devices.modes import MODES_KEY, POWERS, Action, value_names
from gridkeel.model.operation import Mode
from gridkeel.model.settings import Conflict, Number, Positive, Settings

TOKEN_ENV = "HOME_ASSISTANT_TOKEN"


def _dotted(what: str, example: str) -> AfterValidator:
    def check(written: str) -> str:
        if not re.fullmatch(r"[a-z0-9_]+\.[a-z0-9_]+", written):
            raise ValueError(f"must be {what}, like {example}.")
        return written

    return AfterValidator(check)


def server_address(written: str) -> str:
    """Return the address of a Home Assistant without the page that a browser shows. Raises ValueError."""
    parts = urlsplit(written)
    if parts.scheme not in ("http", "https") or not parts.hostname or not written.isprintable() or parts.port == 0:
        raise ValueError("must be Home Assistant's address, like http://192.0.2.7:8123.")
    if "@" in parts.netloc:
        raise ValueError("cannot hold a user or a password. The token comes from the environment.")
    return f"{parts.scheme}://{parts.netloc}{'/core' if parts.path.rstrip('/') == '/core' else ''}"  # as add-ons see it


EntityId = Annotated[str, _dotted("an entity's id", "sensor.battery_power")]
ServerAddress = Annotated[str, AfterValidator(server_address)]


class HomeAssistant(Settings):
    """The Home Assistant through which devices are reached."""

    url: ServerAddress = Field(description="Its address, like http://192.0.2.7:8123.")
    token_env: Secret = Field(TOKEN_ENV, description="The environment variable that holds a long-lived access token.")


class EntityTerm(Settings):
    """An entity's state, converted from the entity's own unit. Its id alone will do. `on` is 1, and `off` is 0."""

    entity: EntityId = Field(description="Its id.")
    attribute: str | None = Field(None, description="An attribute to read in place of the state.")
    unit: str | None = Field(None, description="Its unit, if the entity names none or a wrong one.")
    scale: Scale = Field(1.0, description="A factor after the unit: -1 where generation or discharge is positive.")
    one_of: list[str] | None = Field(None, description="The states that mean 1. Any other means 0.")
    if_unavailable: Number | Literal["skip"] | None = Field(
        None, description="The value while it is unavailable, or `skip` to do without. Default: the device is silent."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_its_id(cls, written: Any) -> Any:
        return {"entity": written} if isinstance(written, str) else written

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        found = handler(schema)
        handler.resolve_ref_schema(found)["type"] = ["object", "string"]
        return found


class EntityReading(EntityTerm):
    """An entity's state, or the sum of several, converted from each entity's own unit. Its id alone will do."""

    plus: list[EntityTerm] = Field([], description="Added to it, each with its own scale and so its own sign.")


class ServiceCall(Action):
    """A call of a service, which Home Assistant also names an action."""

    service: Annotated[str, _dotted("a service", "select.select_option")] = Field(description="Its name.")
    entity: EntityId | None = Field(None, description="The entity that it acts on.")
    data: Annotated[dict[str, JsonValue], WithJsonSchema({"type": "object"})] = Field(
        {}, description="Its other fields, which may hold values such as `$watts`."
    )

    @property
    def template(self) -> Any:
        return self.data


class HomeAssistantDevice(WithModes):
    """Any device in the Home Assistant of `live.home_assistant`."""

    type: Literal["home_assistant"]
    read: dict[ReadingName, EntityReading] = Field(
        min_length=1, description="By reading: `power_kw`, `soc`, `temperature_c`, `plugged`."
    )
    modes: dict[Mode, list[ServiceCall]] | None = Field(None, description=MODES_KEY)
    turn_on: list[ServiceCall] | None = Field(
        None, min_length=1, description="For any power but 0. With `$watts` or `$amperes`, the device takes a limit."
    )
    turn_off: list[ServiceCall] | None = Field(None, min_length=1, description="For a power of 0.")
    hand_back: list[ServiceCall] | None = Field(None, description="Gives such a device its own rule back.")
    phases: Literal[1, 2, 3] = Field(3, description="On how many phases a charger's `$amperes` flow.")
    voltage_v: Positive = Field(230, description="Between a phase and neutral.")
    read_only: bool = Field(False, description="Never command it.")
    stale_after: StaleAfter = Field(timedelta(seconds=30), description=f"{STALE_KEY} Default: 30s.")
    revert_after: RevertAfter = Field(
        timedelta(minutes=3), description="How long its automation waits for a silent gridkeel. Default: 3min."
    )

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        given = {key: getattr(self, key) is not None for key in ("turn_on", "turn_off", "hand_back")}
        for key, is_given in given.items():
            if is_given and self.modes:
                raise Conflict(key, "cannot stand beside `modes`. Keep one of the two.")
            if not is_given and any(given.values()):
                raise Conflict(key, "is missing. Give turn_on, turn_off and hand_back together; the last may be [].")
        return self

    @property
    def takes_commands(self) -> bool:
        return not self.read_only and bool(self.modes or self.turn_on)

    @property
    def takes_limit(self) -> bool:
        return bool(value_names(self.turn_on or []) & set(POWERS))

    @property
    def own_rule(self) -> list[ServiceCall]:
        """The calls that give it its own rule back."""
        return self.modes["auto"] if self.modes else self.hand_back or []
