"""Fresh prices and forecasts: from files that change, from URLs, and from whoever sends them."""

import asyncio
import glob
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import httpx
import numpy as np
from pydantic import ValidationError

from gridkeel.errors import InputError, suggest
from gridkeel.live.runtime.alerts import Alerts
from gridkeel.live.runtime.download import download
from gridkeel.live.runtime.held_values import HeldValues
from gridkeel.live.runtime.providers import ProviderFeeds
from gridkeel.live.storage.archive import MOST_DAYS_AHEAD, REMEMBERED_DAYS, LiveArchive, resampled
from gridkeel.live.storage.database import Database, NotStored
from gridkeel.model.devices.fields import secret
from gridkeel.model.series_forms import FromFile, Listed, LoadContext
from gridkeel.model.settings import explain
from gridkeel.site.fetching import load_context
from gridkeel.site.live import Feed
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import Recorded, Track
from gridkeel.timeseries.issued import Issued
from gridkeel.timeseries.resampling import Resampled

_LATE_S = 2 * 3600


class Feeds:
    """The sources of fresh values. Whatever fails here, the values so far stay, and the rest is forecast."""

    watch_every_s, first_retry_s = 5.0, 10.0

    def __init__(
        self, site: Site, archive: LiveArchive, database: Database, alerts: Alerts, on_news: Callable[[], None]
    ) -> None:
        self._site, self._archive, self._database, self._alerts, self._on_news = (
            site,
            archive,
            database,
            alerts,
            on_news,
        )
        self.held = HeldValues(site.timeline, archive, database, alerts)

        self.providers = ProviderFeeds(site, archive, alerts, self.take)
        self._runs: dict[str, tuple[Issued, int | None]] = {}  # of each file of runs, with the step last passed on

    def check_secrets(self) -> None:
        for feed in self._site.live.feeds.values():
            if feed.url and feed.token_env:
                secret(feed.token_env)

    async def run(self) -> None:
        async with httpx.AsyncClient(timeout=30, follow_redirects=True) as client, asyncio.TaskGroup() as tasks:
            for key, feed in self._site.live.feeds.items():
                if feed.url:
                    tasks.create_task(self._poll(client, key, feed))
            tasks.create_task(self.providers.run())
            while True:
                await self.reread_files()
                await asyncio.sleep(self.watch_every_s)

    def parse(self, key: str, body: bytes, name: str = "the body") -> Resampled:
        """A number for this step, `{start, values}`, or a file. It changes nothing, so any thread may call it."""
        if key not in self._archive.series:
            raise InputError(f"the site has no series '{key[:200]}'. {suggest(key, self._archive.series)}")
        series, timeline, written = self._archive.series[key], self._site.timeline, None
        with suppress(ValueError, RecursionError):
            written = json.loads(body)
        formula = getattr(series.form, "formula", None)  # it holds for every value, wherever that comes from
        if type(written) in (int, float):
            written = {"start": timeline.iso(self._archive.step), "values": [written]}
        if isinstance(written, dict) and {"start", "values"} <= written.keys():
            try:
                listed = Listed.model_validate(written, context={"timeline": timeline})
            except ValidationError as error:
                problems = map(explain, error.errors()[:5])
                raise InputError(*(f"{'.'.join(map(str, place))}: {text}" for place, text in problems)) from None
            listed = listed.model_copy(update={"formula": listed.formula or formula})
            return self._recent(listed.track(series.quantity, self._loading()), name)
        layout = self._site.live.feeds.get(key) or series.form
        keys: dict[str, Any] = {each: getattr(layout, each) for each in FromFile.model_fields if hasattr(layout, each)}
        keys |= {"file": name, "formula": formula}
        source, loading = FromFile.model_construct(**keys), self._loading()
        readings = loading.files.read_bytes(body, name, source, series.quantity.unit)
        readings = replace(readings, values=source.with_formula(readings.values * source.scale + source.add))
        return self._recent(loading.record(readings, "always"), name)

    def take(self, key: str, news: Resampled) -> bool:
        """Use values, unless they have to be held back. Says which. Raises NotStored."""
        if (is_admitted := self.held.admits(key, news)) and self._archive.receive(key, news):
            self._on_news()
        return is_admitted

    def check_prices(self) -> None:
        """Tell the owner of prices that should be known by now, and are not."""
        timeline, step, archive = self._site.timeline, self._archive.step, self._archive.snapshot()
        known, today = archive.known_at(step), timeline.period_of(step, "day")
        for signal in self._site.signals():
            base = self._site.archive.tracks[signal.key]
            published = base.published if isinstance(base, Recorded) else signal.series.quantity.published
            if signal.shape != "price" or published == "after":
                continue
            is_due = published != "always" and step >= timeline.step_on(today, int(published) + _LATE_S)
            text = None
            if np.isnan(known.values(signal.key, timeline.span(step, step + 1))[0]):
                text = f"{signal.key} has no price for now. Plans use a forecast, and costs the day before."
            elif is_due and known.until(signal.key) <= timeline.step_on(today + 1, 12 * 3600):
                text = f"Tomorrow's prices for {signal.key} are late. Until they come, they are forecast."
            self._alerts.set(f"prices/{signal.key}", text)

    async def reread_files(self) -> None:
        seen, loading = self._database.document("files") or {}, self._loading()
        for key, series in self._archive.series.items():
            if not isinstance(series.form, FromFile):
                continue
            stamps = self._stamps(series.form)
            if stamps == seen.get(key) and (key in self._runs or not series.form.issued):
                continue
            try:
                track = await asyncio.to_thread(series.form.track, series.quantity, loading)
                if isinstance(track, Issued):
                    self._runs[key] = track, None
                else:
                    with suppress(_OutOfReach):  # history from long ago
                        self.take(key, self._recent(track, key))
                self._alerts.set(f"file/{key}", None)
            except InputError as error:
                self._alerts.set(f"file/{key}", f"{key} keeps its earlier values: {error.problems[0]}")
            except NotStored:
                continue
            seen[key] = stamps
            self._database.put("files", seen)
        self._pass_on_runs()

    def _pass_on_runs(self) -> None:
        """Take the newest runs of each file that has them, as their times of issue come."""
        timeline, step = self._site.timeline, self._archive.step
        for key, (track, passed) in self._runs.items():
            span = timeline.span(max(track.start, step - REMEMBERED_DAYS * timeline.steps_per_day), track.stop)
            if passed == step or span.stop <= span.start:
                continue
            values = track.as_of(span, step)
            if passed is not None:  # values that were sent meanwhile stand until a run changes them
                values[values == track.as_of(span, passed)] = np.nan
            with suppress(NotStored):
                self.take(key, resampled(timeline, span.start, values))
                self._runs[key] = track, step

    def _stamps(self, source: FromFile) -> list[Any]:
        files = [each.file for each in (source, *(term for _, term in source.terms()))]
        stamps = []
        for name in (name for file in files for name in ([file] if isinstance(file, str) else file)):
            folder, pattern = self._site.document.folder, str(Path(name.replace("\\", "/")).expanduser())
            for found in sorted({pattern, *glob.glob(pattern, root_dir=folder)}):  # noqa: PTH207
                with suppress(OSError):
                    status = (folder / found).stat()
                    stamps.append([found, status.st_mtime_ns, status.st_size])
        return stamps

    async def _poll(self, client: httpx.AsyncClient, key: str, feed: Feed) -> None:
        every_s, failures = feed.every.total_seconds(), 0
        while True:
            try:
                today = self._site.timeline.time(self._archive.step).date()
                body = await asyncio.wait_for(download(client, feed, today), 120)
                self.take(key, await asyncio.to_thread(self.parse, key, body, "the reply"))
                self._alerts.set(f"feed/{key}", None)
                failures = 0
            except (httpx.HTTPError, httpx.InvalidURL, TimeoutError, InputError, NotStored) as error:
                # httpx would name the address, and a server may repeat the token.
                why = str(error) if isinstance(error, InputError | NotStored) else type(error).__name__
                why = why.replace(secret(feed.token_env), "…") if feed.token_env else why
                self._alerts.set(f"feed/{key}", f"{key} cannot be fetched, and is tried again: {why}")
                failures += 1
            await asyncio.sleep(min(every_s, self.first_retry_s * 2 ** min(failures - 1, 6)) if failures else every_s)

    def _loading(self) -> LoadContext:
        return load_context(self._site)

    def _recent(self, track: Track, name: str) -> Resampled:
        assert isinstance(track, Recorded)
        timeline, step = self._site.timeline, self._archive.step
        first = max(track.start, step - REMEMBERED_DAYS * timeline.steps_per_day)
        stop = min(track.stop, step + MOST_DAYS_AHEAD * timeline.steps_per_day)
        if first >= stop:
            covered = f"{timeline.iso(track.start)} to {timeline.iso(track.stop)}"
            raise _OutOfReach(f"{name} covers {covered}, and it is now {timeline.iso(step)}. Send current values.")
        return resampled(timeline, first, track.values(timeline.span(first, stop)))


class _OutOfReach(InputError):
    """Values so far from now that nothing would use them."""
