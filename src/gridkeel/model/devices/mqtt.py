"""The keys of a device on the MQTT broker."""

from datetime import timedelta
from string import Template
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from gridkeel.model.devices.connection import (
    REACTIVE_KEY,
    SCALE_KEY,
    STALE_KEY,
    Mapped,
    ReadingName,
    Scale,
    StaleAfter,
    WithModes,
)
from gridkeel.model.devices.fields import Topic, lasting
from gridkeel.model.devices.modes import MODES_KEY, Action
from gridkeel.model.operation import Mode
from gridkeel.model.settings import Duration, Settings


class TopicTerm(Settings):
    """A number that a device publishes. `on` and `true` are 1, `off` and `false` are 0."""

    topic: Topic = Field(description="Where it is published.")
    field: str | None = Field(None, description="Its dotted place in a JSON message. Default: the whole message.")
    scale: Scale = Field(1.0, description=SCALE_KEY)
    on_change: bool = Field(False, description="It is sent only when it changes: never stale, and may be retained.")


class TopicReading(TopicTerm):
    """A number that a device publishes, or the sum of several. `on` and `true` are 1, `off` and `false` are 0."""

    plus: list[TopicTerm] = Field([], description="Added to it, each with its own scale and so its own sign.")


def _has_value(payload: str) -> str:
    names = Template(payload).get_identifiers()
    if not Template(payload).is_valid() or "value" not in names or set(names) - {"value", "revert_s"}:
        raise ValueError("must hold $value, and may hold $revert_s. Write any other dollar sign as $$.")
    return payload


class TopicSetpoint(Settings):
    """Where a power is published."""

    topic: Topic = Field(description="The device's command topic.")
    scale: Scale = Field(1.0, description=SCALE_KEY)
    payload: Annotated[str, AfterValidator(_has_value)] = Field(
        "$value", description="The message. `$value` is the power, and `$revert_s` is `revert_after` in seconds."
    )
    read_back: TopicTerm | None = Field(None, description="Where the device reports the set-point that it has.")


class TopicSwitch(Settings):
    """Where a device is started and stopped."""

    topic: Topic = Field(description="The device's command topic.")
    on_payload: str = Field("ON", description="Sent for any power but 0.")
    off_payload: str = Field("OFF", description="Sent for a power of 0.")


class TopicMessage(Settings):
    """A fixed message to publish."""

    topic: Topic = Field(description="Where to.")
    payload: str = Field(description="The message.")


class KeepAlive(Settings):
    """A message without which a device stops publishing."""

    topic: Topic = Field(description="Where to.")
    payload: str = Field("", description="The message.")
    every: Annotated[Duration, lasting("0.1s", "24h")] = Field(
        timedelta(seconds=30), description="How often it is published. Default: 30s."
    )


class TopicAction(Action):
    """A message that is one step towards a mode."""

    topic: Topic = Field(description="Where to.")
    payload: str = Field(description="The message, which may hold values such as `$watts`.")

    @property
    def template(self) -> Any:
        return self.payload


class MqttDevice(Mapped, WithModes):
    """Any device on the broker of `live.mqtt`."""

    type: Literal["mqtt"]
    read: dict[ReadingName, TopicReading] = Field(
        min_length=1, description="By reading: `power_kw`, `soc`, `temperature_c`."
    )
    keep_alive: KeepAlive | None = Field(None, description="Published regularly, also by `probe` and a dry run.")
    modes: dict[Mode, list[TopicAction]] | None = Field(None, description=MODES_KEY)
    setpoint: TopicSetpoint | None = Field(None, description="Where the power is published.")
    reactive_setpoint: TopicSetpoint | None = Field(None, description=REACTIVE_KEY)
    switch: TopicSwitch | None = Field(None, description="Where it is started and stopped.")
    take_control: list[TopicMessage] = Field([], description="Published after the set-point, to put it in force.")
    hand_back: list[TopicMessage] | None = Field(None, description="Published to give it its own rule back.")
    stale_after: StaleAfter = Field(timedelta(minutes=1), description=f"{STALE_KEY} Default: 1min.")
