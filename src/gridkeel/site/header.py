"""The site file's top-level keys."""

import zoneinfo
from datetime import timedelta
from typing import Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from gridkeel.errors import suggest
from gridkeel.model.settings import Conflict, Duration, Settings
from gridkeel.timeseries.timeline import DAY_S, Timeline

FORMAT_VERSION = 1
LONGEST_HORIZON = timedelta(days=366)
MOST_ASSETS = 2000


class Header(Settings):
    """What holds for the whole site."""

    model_config = ConfigDict(coerce_numbers_to_str=True, validate_default=True)

    version: int = Field(FORMAT_VERSION, ge=1, description="The version of this file format.")
    name: str = Field("site", max_length=200, description="The name in reports.")
    timezone: str = Field(description="The zone of the site's clock, such as Europe/Zurich.")
    country: str | None = Field(None, description="Whose public holidays count: `CH`, or with a region `DE-BW`.")
    currency: str = Field("EUR", max_length=20, description="What all money is in.")
    step: Duration = Field("15min", validate_default=True, description="The length of a step. It divides a day.")
    horizon: Duration = Field("24h", validate_default=True, description="How far a plan looks ahead.")

    @field_validator("version")
    @classmethod
    def _is_readable(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"is {version}, and this gridkeel reads up to {FORMAT_VERSION}. Upgrade gridkeel.")
        return version

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            if name != "localtime":  # that would be the host's zone
                zoneinfo.ZoneInfo(name)
                return name
        except (KeyError, ValueError, OSError):
            pass
        nearest = suggest(name, sorted(zoneinfo.available_timezones() - {"localtime"})).partition("Known")[0]
        raise ValueError(f"'{name[:60]}' is no time zone. {nearest}Write it like Europe/Zurich.")

    @field_validator("country")
    @classmethod
    def _has_holidays(cls, country: str | None) -> str | None:
        if country is None:
            return None
        import holidays

        code, _, region = country.upper().partition("-")
        try:
            holidays.country_holidays(code, subdiv=region or None)
        except (NotImplementedError, TypeError):
            raise ValueError(f"no holidays are known for '{country}'. Give an ISO code, like CH or DE-BW.") from None
        return country.upper()

    @field_validator("currency")
    @classmethod
    def _as_a_code(cls, currency: str) -> str:
        return currency.upper() if len(currency) == 3 and currency.isascii() else currency

    @field_validator("step")
    @classmethod
    def _divides_a_day(cls, step: timedelta) -> timedelta:
        if step < timedelta(minutes=1) or step.microseconds or DAY_S % step.total_seconds():
            raise ValueError("must be a minute or longer, and divide a day. Use 5min, 15min, 30min or 1h.")
        return step

    @field_validator("horizon")
    @classmethod
    def _is_at_most_a_year(cls, horizon: timedelta) -> timedelta:
        if horizon > LONGEST_HORIZON:
            raise ValueError("is longer than a year. Shorten it: 24h or 48h is usual.")
        return horizon

    @model_validator(mode="after")
    def _holds_a_step(self) -> Self:
        if self.horizon < self.step:
            raise Conflict("horizon", "is shorter than one step. Lengthen it: 24h is usual.")
        return self

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.timezone, int(self.step.total_seconds()), self.country)
