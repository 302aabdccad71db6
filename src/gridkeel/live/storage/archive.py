"""The site's archive while it runs: its files, with what has been measured and received since."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridkeel.errors import InputError, suggest
from gridkeel.forecast.year_ahead import seasonal_storages
from gridkeel.live.operators.contract import Period
from gridkeel.live.storage.database import Database
from gridkeel.model.component import series_in
from gridkeel.model.series import Modelled, Series
from gridkeel.model.series_forms import Awaited
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import FOREVER, Archive, Recorded, Track, known_values
from gridkeel.timeseries.derived import where_given
from gridkeel.timeseries.issued import Issued
from gridkeel.timeseries.resampling import Resampled
from gridkeel.timeseries.timeline import Floats, Span, Timeline

REMEMBERED_DAYS = 130  # as far back as any forecast looks
_SEASONAL_DAYS = 380  # and the year's shape, where a storage is seasonal
MOST_DAYS_AHEAD = 400
_SEEDED_DAYS = 2
_RECEIVED = "received"
_INSERT = "INSERT OR REPLACE INTO series VALUES (?, ?, ?)"


@dataclass(frozen=True)
class _Layered:
    """A track with other parties' values laid over it. What has arrived is known, whenever it was due."""

    base: Track
    layers: tuple[Floats, ...]  # each has rows of start_s, end_s and value, in time order
    arrived: int
    until: int

    def values(self, span: Span) -> Floats:
        return self._laid_over(self.base.values(span), span)

    def as_of(self, span: Span, now: int) -> Floats:
        is_revised = isinstance(self.base, Issued)
        values = self._laid_over(known_values(self.base, span, now) if is_revised else self.base.values(span), span)
        values[max(self.known_until(now) - span.start, 0) :] = np.nan
        return values

    def _laid_over(self, values: Floats, span: Span) -> Floats:
        step_s = span.timeline.step_s
        middle_s = span.timeline.seconds(span.start) + (np.arange(len(span)) + 0.5) * step_s
        for layer in self.layers:
            start_s, end_s, given = layer[np.maximum(layer[:, 0].searchsorted(middle_s, "right") - 1, 0)].T
            values = np.where((start_s <= middle_s) & (middle_s < end_s), given, values)
        return values

    def known_until(self, now: int) -> int:
        return max(self.base.known_until(now), self.until if now >= self.arrived else -FOREVER)


class LiveArchive:
    """The running site's archive. Tracks are replaced and never changed, so a plan keeps a steady view.

    A number or a daily pattern in the site file is only a first guess for a series that is measured or has a feed.
    For any other, it holds wherever no value has been received.
    """

    def __init__(self, site: Site, database: Database, measured: Sequence[str], step: int) -> None:
        self._site, self._database, self._timeline = site, database, site.timeline
        self.series = {series.key: series for part in site.components() for _, series in series_in(part)}
        self._learnt = {*measured, *site.live.feeds}
        self._models = {key: each.form for key, each in self.series.items() if isinstance(each.form, Modelled)}
        self._learnt |= {
            key
            for key, model in self._models.items()
            if any(each.key in self._learnt and each.quantity.shape != "level" for each in model.inputs.values())
        }
        self._measured, self._kept = set(measured), kept_series(site)
        for key in site.live.feeds:
            if key not in self.series:
                text = f"the site has no such series. {suggest(key, self.series)}"
                raise InputError(site.document.describe(("live", "feeds", key), text))
        self._remembered_days = _SEASONAL_DAYS if seasonal_storages(site) else REMEMBERED_DAYS
        self.reload(step)

    def reload(self, step: int) -> None:
        """Load the tracks again, from the site's files and the database."""
        self.step, self._bases = step, dict(self._site.archive.tracks)
        self._received_until: dict[str, int] = {}
        self._layers: dict[str, dict[str, list[Period]]] = {
            key.removeprefix("layers/"): {source: [Period(*each) for each in layer] for source, layer in layers.items()}
            for key, layers in self._database.documents("layers/").items()
        }
        self._tracks = dict(self._bases)
        for key, series in self.series.items():
            series.track = self._tracks[key]
        self._values: dict[tuple[str, int], float] = {}
        for key in self.series.keys() & {key for (key,) in self._database.rows("SELECT DISTINCT key FROM series")}:
            if self._is_recorded(key) and (stored := stored_values(self._database, key, self._timeline, self._oldest)):
                self._merge(key, stored, received=stored.start + len(stored.values) > step)
        for key in self.series.keys() & self._layers.keys():
            self._compose(key)

    def snapshot(self) -> Archive:
        return Archive(self._timeline, dict(self._tracks))

    def value(self, key: str, step: int) -> float:
        """Return one value for a plant or a ledger. Where it is missing, the day before stands in."""
        if (key, step) not in self._values:
            span = self._timeline.span(step, step + 1)
            self._values[key, step] = float(Archive(self._timeline, self._tracks).actual(key, span)[0])
        return self._values[key, step]

    def move_to(self, step: int) -> None:
        self.step, self._values = step, {}

    def record(self, step: int, measured: Mapping[str, float]) -> None:
        """Keep what each series was in a step that has ended."""
        span = self._timeline.span(step, step + 1)
        for key in self._kept:
            track = self._tracks[key]
            held = float(track.values(span)[0])
            value = measured.get(key, np.nan) if key in self._measured else held
            if np.isnan(value):
                continue
            self._database.write(_INSERT, key, step, value)
            if value == held and track.known_until(step + 1) <= step:
                continue  # replayed from a coarser file, whose mean would tell of the steps to come
            if key in self._measured or (self._layers.get(key) and self._is_recorded(key)):
                self._merge(key, resampled(self._timeline, step, np.array([value])), received=False)

    def receive(self, key: str, news: Resampled) -> bool:
        """Take values for a series, and say whether any is new. Raises NotStored."""
        first = max(news.start, self._oldest)
        stop = min(news.start + len(news.values), self.step + MOST_DAYS_AHEAD * self._timeline.steps_per_day)
        if first >= stop:
            return False
        values = news.values[first - news.start : stop - news.start]
        span = self._timeline.span(first, stop)
        is_new = (self._keep if self._is_recorded(key) else self._lay)(key, span, values)
        return self._model_again(key, span) | is_new

    def _model_again(self, key: str, span: Span) -> bool:
        """Work out whatever is modelled from a series again, and say whether that changes anything."""
        is_new = False
        for output, model in self._models.items():
            block = key.rpartition(".")[0]
            if not any(each.key.rpartition(".")[0] == block for each in model.inputs.values()):
                continue
            inputs = {name: self._model_input(each, span) for name, each in model.inputs.items()}
            values = where_given(model.function, span, inputs)
            for other, series in self.series.items():  # an input that the site file leaves out counts where it was sent
                if isinstance(series.form, Awaited) and other.rpartition(".")[0] == block:
                    sent = self._model_input(series, span)
                    if not np.isnan(sent).all():
                        inputs[other.rpartition(".")[2]] = sent
                        values = np.where(np.isnan(sent), values, where_given(model.function, span, inputs))
            is_new |= self.receive(output, resampled(self._timeline, span.start, values))
        return is_new

    def _model_input(self, series: Series, span: Span) -> Floats:
        """Return a model's input. A level, such as the temperature, keeps its last value where it has no newer."""
        track, days = self._tracks[series.key], self._timeline.steps_per_day
        wider = self._timeline.span(min(span.start, self.step) - _SEEDED_DAYS * days, span.stop)
        values = known_values(track, wider, self.step)
        if series.quantity.shape == "level":
            values = values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]
            values = np.where(np.isnan(values), self._site.archive.tracks[series.key].values(wider), values)
        return values[-len(span) :]

    def _keep(self, key: str, span: Span, values: Floats) -> bool:
        first, base, steps = span.start, self._bases[key], np.flatnonzero(~np.isnan(values)) + span.start
        before = base.values(span) if isinstance(base, Recorded) else values + np.nan
        before = base.as_of(span, self.step) if isinstance(base, Issued) else before
        changed = steps[(values != before)[steps - first]]
        if len(changed):
            self._database.promise([(_INSERT, (key, int(step), float(values[step - first]))) for step in changed])
        if len(steps):
            self._merge(key, resampled(self._timeline, first, values), received=True)
        return bool(len(changed))

    def supply(self, source: str, key: str, periods: Sequence[Period]) -> bool:
        """Replace what a source says of a series, and say whether that changes anything. Raises NotStored."""
        now_s, before = self._timeline.seconds(self.step), self._layers.get(key, {})
        current = sorted(period for period in periods if period.end_s > now_s)
        if current == [period for period in before.get(source, []) if period.end_s > now_s]:
            return False
        layers = {name: layer for name, layer in (before | {source: current}).items() if layer}
        self._database.promise(documents={f"layers/{key}": layers or None})
        self._layers[key] = layers
        self._compose(key)
        return True

    def _lay(self, key: str, span: Span, values: Floats) -> bool:
        by_start = {period.start_s: period for period in self._layers.get(key, {}).get(_RECEIVED, [])}
        for place in np.flatnonzero(~np.isnan(values)).tolist():
            start_s = self._timeline.seconds(span.start + place)
            by_start[start_s] = Period(start_s, start_s + self._timeline.step_s, values.item(place))
        return self.supply(_RECEIVED, key, list(by_start.values()))

    @property
    def _oldest(self) -> int:
        return self.step - self._remembered_days * self._timeline.steps_per_day

    def _is_recorded(self, key: str) -> bool:
        return key in self._learnt or isinstance(self._bases[key], Recorded)

    def _merge(self, key: str, news: Resampled, *, received: bool) -> None:
        base = self._bases[key]
        track = copy.copy(base) if isinstance(base, Recorded) else self._seeded(self.series[key], base, news.start)
        track.merge(news, self._oldest, self.step)
        self._bases[key] = track
        if received:
            self._received_until[key] = max(self._received_until.get(key, 0), news.start + len(news.values))
        self._compose(key)

    def _seeded(self, series: Series, guess: Track, stop: int) -> Recorded:
        timeline = self._timeline
        span = timeline.span(min(stop, self.step) - _SEEDED_DAYS * timeline.steps_per_day, stop)
        return Recorded(resampled(timeline, span.start, guess.values(span)), series.quantity.published, timeline)

    def _compose(self, key: str) -> None:
        layers = tuple(np.array(layer, dtype=float) for layer in self._layers.get(key, {}).values())
        ends = [self._timeline.step_from(min(layer[-1, 1], 2.0**40)) for layer in layers]
        until = max([self._received_until.get(key, -FOREVER), *ends])
        is_plain = not layers and until <= self.step
        self._tracks[key] = self._bases[key] if is_plain else _Layered(self._bases[key], layers, self.step, until)
        self.series[key].track, self._values = self._tracks[key], {}


def kept_series(site: Site) -> list[str]:
    """The keys of the series whose history is stored: all that plans rest on, but for the user's scenarios."""
    series = [
        each
        for signal in site.signals()
        for each in (signal.series, signal.forecast, *(signal.quantiles or ()), *signal.drivers)
        if each is not None
    ]
    return list(dict.fromkeys(each.key for each in series))


def resampled(timeline: Timeline, start: int, values: Floats) -> Resampled:
    return Resampled(start, values, timeline.seconds(start + 1) + np.arange(len(values)) * timeline.step_s)


def stored_values(database: Database, key: str, timeline: Timeline, first: int = 0) -> Resampled | None:
    rows = np.array(
        database.rows("SELECT step, value FROM series WHERE key = ? AND step >= ? ORDER BY step", key, first)
    )
    if not len(rows):
        return None
    steps = rows[:, 0].astype(np.int64)
    values = np.full(steps[-1] - steps[0] + 1, np.nan)
    values[steps - steps[0]] = rows[:, 1]
    return resampled(timeline, int(steps[0]), values)
