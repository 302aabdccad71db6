"""Values far outside their series' range, as a wrong unit gives, held back until the owner confirms them."""

from collections.abc import Mapping

import numpy as np

from gridkeel.live.runtime.alerts import Alerts
from gridkeel.live.storage.archive import LiveArchive, resampled
from gridkeel.live.storage.database import Database
from gridkeel.timeseries.archive import known_values
from gridkeel.timeseries.resampling import Resampled
from gridkeel.timeseries.timeline import Timeline

_HELD = "held/"
_DAYS_BACK, _DAYS_AHEAD = 30, 2
_TIMES_HIGHEST = 25.0  # above any but the rarest price spike, and below cents taken for the currency
_TIMES_LOWER, _LEAST_HOURS = 200.0, 12  # prices may be near 0 for a while, but not for so long
_SHARE_OF_OTHERS = 0.2  # a series that has been near 0 is measured by the site's others of its unit


class HeldValues:
    """`values` has them by key and step. A whole message is held, since a wrong unit spoils its small values too."""

    def __init__(self, timeline: Timeline, archive: LiveArchive, database: Database, alerts: Alerts) -> None:
        self._timeline, self._archive, self._database, self._alerts = timeline, archive, database, alerts
        self.values: dict[str, dict[int, float]] = {}
        for key, stored in database.documents(_HELD).items():
            if (key := key.removeprefix(_HELD)) in archive.series:
                self.values[key] = dict(stored["values"])
                alerts.set(_HELD + key, stored["text"])

    def admits(self, key: str, news: Resampled) -> bool:
        """Return whether values may be used. They replace any held for the same steps. Raises NotStored."""
        given = {at: value for at, value in enumerate(news.values.tolist(), news.start) if not np.isnan(value)}
        held = self.values.get(key, {})
        if doubt := self._doubt(key, given):
            text = f"{key} was sent {doubt}. Check the unit. These values are held back until you confirm them."
            self._keep(key, held | given, text)
        elif held.keys() & given.keys():
            rest = {at: value for at, value in held.items() if at not in given}
            self._keep(key, rest, self._alerts.active[_HELD + key].text)
        return not doubt

    def as_news(self, key: str) -> Resampled:
        held = self.values[key]
        values = [held.get(at, np.nan) for at in range(min(held), max(held) + 1)]
        return resampled(self._timeline, min(held), np.array(values))

    def drop(self, key: str) -> None:
        self._keep(key, {}, "")

    def _keep(self, key: str, values: Mapping[int, float], text: str) -> None:
        stored = {"values": list(values.items()), "text": text} if values else None
        self._database.promise(documents={_HELD + key: stored})
        self.values = {name: dict(each) for name, each in (self.values | {key: values}).items() if each}
        self._alerts.set(_HELD + key, text if values else None)

    def _doubt(self, key: str, given: Mapping[int, float]) -> str | None:
        quantity = self._archive.series[key].quantity
        if not given or (quantity.shape != "price" and quantity.unit != "kW"):
            return None
        sizes = self._sizes(key)
        alike = [name for name, series in self._archive.series.items() if series.quantity.unit == quantity.unit]
        largest = max(given.values(), key=abs)
        if abs(largest) > _TIMES_HIGHEST * sizes.max():
            highest = max(sizes.max(), _SHARE_OF_OTHERS * max(self._sizes(name).max() for name in alike))
            if 0 < _TIMES_HIGHEST * highest < abs(largest):
                return f"{largest:g}, and has been at most {sizes.max():g}"
        is_long = quantity.shape == "price" and len(given) * self._timeline.hours >= _LEAST_HOURS
        if is_long and 0 < _TIMES_LOWER * abs(largest) < (usual := np.median(sizes)):
            return f"at most {largest:g}, and is usually about {usual:g}"
        return None

    def _sizes(self, key: str) -> np.ndarray:
        step, day = self._archive.step, self._timeline.steps_per_day
        span = self._timeline.span(step - _DAYS_BACK * day, step + _DAYS_AHEAD * day)
        values = np.abs(known_values(self._archive.snapshot().tracks[key], span, step))
        return np.append(values[~np.isnan(values)], 0.0)
