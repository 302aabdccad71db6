"""The form of series that names a provider."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, Field, PrivateAttr, ValidationInfo, model_validator

from gridkeel.errors import InputError, suggest
from gridkeel.model.series_forms import FORMS, LoadContext, Quantity, WrittenForm
from gridkeel.model.settings import Conflict, Number
from gridkeel.providers.provider import NEVER_S, PROVIDERS, Provider
from gridkeel.timeseries.archive import Recorded, Track
from gridkeel.timeseries.issued import Issued
from gridkeel.timeseries.resampling import Readings
from gridkeel.timeseries.timeline import DAY_S, Floats, Span

OFFLINE = "GRIDKEEL_OFFLINE"
_PLACE = ("latitude", "longitude")


def is_offline() -> bool:
    return os.environ.get(OFFLINE, "") not in ("", "0")


@dataclass
class Fetched:
    """What the cache holds of a series for a period, and what there is to say about it."""

    rows: Floats = field(default_factory=lambda: np.empty((0, 4)))
    span: Span | None = None
    last_reply: int = 0  # its number in the cache
    problem: str | None = None
    is_bad_input: bool = False
    credit: str = ""
    currency: str = ""


@FORMS.register("provider")
class FromProvider(WrittenForm):
    """A service's values, multiplied by `scale` and raised by `add`. [Providers](providers.md) has each one's keys."""

    model_config = ConfigDict(extra="allow")

    provider: str = Field(description="The service, such as `open_meteo` or `entsoe`.")
    variable: str | None = Field(None, description="Which of its series. Default: the one that the key means.")
    scale: Number = Field(1.0, description="A factor on every value.")
    add: Number = Field(0.0, description="Added to every value, in the key's unit.")

    _service: Provider = PrivateAttr()
    _folder: Path = PrivateAttr(Path())
    _fetched: Fetched = PrivateAttr(default_factory=Fetched)

    @model_validator(mode="after")
    def _names_a_service(self, info: ValidationInfo) -> Self:
        if (kind := PROVIDERS.get(self.provider)) is None:
            raise Conflict("provider", f"is unknown. {suggest(self.provider, PROVIDERS.all())}")
        if self.variable is not None and self.variable not in kind.variables:
            raise Conflict("variable", f"is not one of {kind.title}'s. {suggest(self.variable, kind.variables)}")
        keys = dict(self.model_extra or {})
        if kind.model_fields.keys() >= set(_PLACE) and not keys.keys() & set(_PLACE):
            keys |= place_in((info.context or {}).get("site"))
        self._service = kind.model_validate(keys, context=info.context)
        return self

    @property
    def service(self) -> Provider:
        return self._service

    @property
    def fetched(self) -> Fetched:
        return self._fetched

    def track(self, quantity: Quantity, loading: LoadContext) -> Track:
        """Return the track of what has been fetched. Loading a site fetches nothing, so at first it is empty."""
        self._check_unit(quantity.unit)
        if self._fetched.span is None:
            self._folder = loading.files.folder.absolute()
        return self.track_of(self._fetched, loading)

    def _check_unit(self, unit: str) -> None:
        service = self._service
        offered = ", ".join(f"{name} ({own})" for name, own in service.variables.items())
        if not unit and self.variable is None and len(service.variables) > 1:
            raise InputError(f"needs a `variable`. {service.title} has: {offered}.")
        if unit and unit not in ([service.variables[self.variable]] if self.variable else service.variables.values()):
            remedy = " For PV or wind, give it under `from_weather`." if unit == "kW" else ""
            raise InputError(f"needs {unit}, and {service.title} has: {offered}.{remedy}")

    def track_of(self, fetched: Fetched, loading: LoadContext) -> Recorded:
        published, timeline, rows = self._service.published(loading.timeline), loading.timeline, fetched.rows
        if not len(rows):
            return Issued.empty(published, timeline)
        if published == "after":  # measurements, of which only the last word counts
            rows = rows[::-1][np.unique(rows[::-1, 0], return_index=True)[1]]
        start_s, end_s, issued_s = np.ceil(rows[:, [0, 1, 3]]).astype(np.int64).T
        values = self.with_formula(rows[:, 2] * self.scale + self.add)
        track = loading.record(
            Readings(start_s, end_s, values, (), None if published == "after" else issued_s), published
        )
        track.published = published
        return track

    def load(self, key: str, quantity: Quantity, span: Span) -> bool:
        """Fetch a period for `track`, and say whether that changes anything."""
        before = self._fetched
        self._fetched = self.fetch(key, quantity, span, before)
        return self._fetched.rows is not before.rows

    def fetch(self, key: str, quantity: Quantity, span: Span, before: Fetched, *, only_news: bool = False) -> Fetched:
        """Bring the cache up to date for a period, and return what it holds. Without news, the rows are `before`'s."""
        from gridkeel.providers.cache import cache_path, opened_cache
        from gridkeel.providers.refresh import Refresh, query_of

        service, timeline, now_s = self._service, span.timeline, time.time()
        first_s, stop_s = timeline.seconds(span.start), timeline.seconds(span.stop)
        query, unit = query_of(self.provider, service), quantity.unit or next(iter(service.variables.values()))
        variable = self.variable or service.variable_for(key.rpartition(".")[2], unit)
        if before.span and not only_news and before.span.start <= span.stop and span.start <= before.span.stop:
            span = timeline.span(min(span.start, before.span.start), max(span.stop, before.span.stop))
        with opened_cache(cache_path(self._folder), is_read_only=is_offline()) as cache:
            refresh, late, missing = Refresh(self.provider, service, cache, time.time), None, None
            if not is_offline():
                late = refresh.latest(max(stop_s, now_s + DAY_S)) if stop_s > now_s // DAY_S * DAY_S else None
                missing = None if late else refresh.history(first_s, stop_s)
            (last_reply, news_from_s), rows, known = (
                cache.news(query, before.last_reply),
                before.rows,
                cache.query(query),
            )
            if last_reply != before.last_reply or not (only_news or span == before.span):
                from_s = max(timeline.seconds(span.start), news_from_s if only_news else 0)
                rows = _by_step(cache.rows(query, variable, from_s, timeline.seconds(span.stop)), span, now_s)
        fetched = Fetched(rows, span, last_reply, credit=known.credit, currency=known.currency)
        if (wait := late or missing) and wait.is_bad_input and not last_reply:
            fetched.problem, fetched.is_bad_input = f"{service.title} {wait.reason}. Check this series' keys.", True
        elif wait:
            then = "What it said before is used, and the rest is forecast." if late else "Some of the past is missing."
            fetched.problem = (
                f"{service.title} {wait.reason}. {then} The next try is after {_on_clock(wait.until_s, span)}."
            )
        elif is_offline() and not len(rows):
            fetched.problem = (
                f"The cache has nothing from {service.title} for this time, and --offline fetches nothing."
            )
        elif is_offline() and known.checked_s and stop_s > now_s:
            fetched.problem = f"Offline, {service.title}'s reply of {_on_clock(known.checked_s, span)} is the latest."
        return fetched


def _on_clock(time_s: float, span: Span) -> str:
    return f"{datetime.fromtimestamp(time_s, span.timeline.zone):%Y-%m-%d %H:%M}"


def _by_step(rows: Floats, span: Span, now_s: float) -> Floats:
    """Return rows of which those that came in the step under way count for it, as they do for a running site."""
    step_s = span.timeline.seconds(span.timeline.step_holding(now_s))
    rows[:, 3] = np.where(rows[:, 3] == NEVER_S, NEVER_S, np.minimum(rows[:, 3], step_s))
    return rows


def place_in(site: object) -> dict[str, Any]:
    """Return the first latitude and longitude that a site file names."""
    blocks = [site] if isinstance(site, Mapping) else []
    for _ in range(5):
        if found := next((block for block in blocks if all(key in block for key in _PLACE)), None):
            return {key: found[key] for key in _PLACE}
        blocks = [inner for block in blocks for inner in block.values() if isinstance(inner, Mapping)][:10_000]
    return {}
