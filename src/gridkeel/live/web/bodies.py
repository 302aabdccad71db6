"""What the API takes."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from gridkeel.model.devices.fields import lasting
from gridkeel.model.settings import Duration, NonNegative, Number, Settings, Share

Time = Annotated[str, Field(max_length=40, examples=["2024-06-01T17:00"])]


class Body(Settings):
    model_config = ConfigDict(defer_build=False)


class Login(Body):
    token: str


class Pause(Body):
    duration: Annotated[Duration, lasting("1s", "366d")] | None = Field(None, description="Default: until resumed.")


class OverrideBody(Body):
    power_kw: Number = Field(description="The power to hold. Positive is consumption, so a storage then charges.")
    duration: Annotated[Duration, lasting("1s", "24h")] = Field(description="For how long, like 30min.")


class Target(Body):
    soc: Share = Field(1.0, description="The state of charge to reach, from 0 to 1.")
    by: Time = Field(description="When it must be reached.")


class Departure(Body):
    at: Time = Field(description="When the car leaves.")
    soc: Share | None = Field(None, description="How full it should then be. Default: as the site file says.")


class Correction(Body):
    key: str = Field(max_length=200, description="A series' dotted key, or `grid_kw` for the meter.")
    start: Time = Field(alias="from", description="The first step to change.")
    end: Time | None = Field(None, alias="to", description="For `value` and `scale`: the end, exclusive. Default: now.")
    values: list[Number | None] | None = Field(None, description="One for each step. `null` leaves a step as it is.")
    value: Number | None = Field(None, description="Or one for all steps.")
    scale: Number | None = Field(None, description="Or a factor on what was booked.")

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if [self.values, self.value, self.scale].count(None) != 2:
            raise ValueError("needs one of values, value and scale.")
        return self

    def corrected(self, booked: float) -> float:
        return self.value or 0.0 if self.scale is None else booked * self.scale


class OfferRequest(Body):
    id: str = Field(pattern=r"^\w[\w.:-]{0,99}$", description="The operator's name for it: letters, digits and .:-_")
    start: Time = Field(alias="from", description="The window's start, on one of the site's steps.")
    end: Time = Field(alias="to", description="The window's end, exclusive.")
    price_per_kw: NonNegative = Field(description="Paid once for each kW below the connection.")
    penalty_per_kw: NonNegative = Field(0.0, description="Charged for each kW above the limit, in each step.")
    reliability: Annotated[float, Field(gt=0, lt=1)] | Literal["expected"] = Field(
        0.9, description="How surely the limit must be kept."
    )
    per_step: bool = Field(False, description="A limit for each step, with the price per kW and step.")
    export: bool = Field(False, description="Limit export rather than import.")
    expires: Time | None = Field(None, description="No order is taken after this. Default: the window's first step.")


class OrderBody(Body):
    limit_kw: NonNegative | None = Field(None, description="A higher limit, to take only a part. Default: as offered.")


class Settlement(Body):
    paid: Number = Field(description="What the operator pays, after penalties.")
