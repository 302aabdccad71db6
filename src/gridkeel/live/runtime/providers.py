"""Keeps a running site's series from providers fresh."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from gridkeel.errors import InputError
from gridkeel.live.runtime.alerts import Alerts
from gridkeel.live.storage.archive import LiveArchive, resampled
from gridkeel.live.storage.database import NotStored
from gridkeel.model.series import Series
from gridkeel.providers.form import Fetched, FromProvider
from gridkeel.site.fetching import load_context, needed, provided
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import known_values
from gridkeel.timeseries.resampling import Resampled

T = TypeVar("T")


class ProviderFeeds:
    """Looks at each provider's cache, which decides when the service is called, and passes on what is new."""

    every_s = 30.0

    def __init__(
        self, site: Site, archive: LiveArchive, alerts: Alerts, take: Callable[[str, Resampled], object]
    ) -> None:
        self._site, self._archive, self._alerts, self._take = site, archive, alerts, take
        self._series, self._seen = provided(site), dict[str, Fetched]()

    async def run(self) -> None:
        # A slow service must not hold up the others, and two series of one service must not both call it.
        async with asyncio.TaskGroup() as tasks:
            for name in {form.provider for _, form in self._series.values()}:
                tasks.create_task(self._poll(name))

    async def _poll(self, name: str) -> None:
        while True:
            await self.refresh(name)
            await asyncio.sleep(self.every_s)

    async def refresh(self, name: str) -> None:
        problems = []
        for key, (series, form) in self._series.items():
            if form.provider != name:
                continue
            try:
                fetched, news = await _in_background(self._fetch, series, form, self._archive.step)
                if news is not None:
                    self._take(key, news)
                self._seen[key] = fetched
                problems += [fetched.problem] if fetched.problem else []
            except (InputError, NotStored) as error:
                problems.append(f"{key} keeps its earlier values: {error}")
        self._alerts.set(f"provider/{name}", problems[0] if problems else None)

    def _fetch(self, series: Series, form: FromProvider, step: int) -> tuple[Fetched, Resampled | None]:
        before, timeline = self._seen.get(series.key, Fetched()), self._site.timeline
        fetched = form.fetch(series.key, series.quantity, needed(self._site, step, step + 1), before, only_news=True)
        if fetched.rows is before.rows or not len(fetched.rows):
            return fetched, None
        track = form.track_of(fetched, load_context(self._site))
        # The clock may have reached the next step during the call.
        values = known_values(track, timeline.span(track.start, track.stop), step + timeline.steps_per_day)
        return fetched, resampled(timeline, track.start, values)


async def _in_background(work: Callable[..., T], *arguments: object) -> T:
    """Return a function's result from a thread that, unlike asyncio's own, does not keep the program from ending."""
    done: Future[T] = Future()

    def run() -> None:
        if done.set_running_or_notify_cancel():
            try:
                done.set_result(work(*arguments))
            except Exception as error:
                done.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(done)
