"""The validated description of a site, with its data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gridkeel.grid.connection import Grid
from gridkeel.model.component import Asset, Component, Market
from gridkeel.model.operation import State
from gridkeel.model.series import Signal
from gridkeel.site.document import Document
from gridkeel.site.live import Live
from gridkeel.site.planning import Planning
from gridkeel.site.sizing import SizingTerms
from gridkeel.timeseries.archive import Archive
from gridkeel.timeseries.timeline import Timeline

# (history as a pandas Series, the times to forecast) → a value for each time, or scenarios × times
CustomForecaster = Callable[[Any, Any], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Site:
    """A site, as `load_site` gives it. Its `name` and `currency` are public; the rest is internal."""

    name: str
    currency: str
    timeline: Timeline
    horizon_steps: int
    assets: Mapping[str, Asset]
    markets: Mapping[str, Market]
    planning: Planning
    live: Live
    archive: Archive
    document: Document
    notes: tuple[str, ...] = ()
    forecasters: Mapping[str, CustomForecaster] = field(default_factory=dict)  # by signal key
    sizing: SizingTerms | None = None

    def __repr__(self) -> str:
        return f"Site({self.name!r}, assets={list(self.assets)})"

    @property
    def replan_steps(self) -> int:
        return self.timeline.steps_in(self.planning.replan_every) if self.planning.replan_every else 1

    @property
    def grid(self) -> Grid:
        return Grid.among(self.markets)

    @property
    def connection_kw(self) -> tuple[float, float]:
        """The most import and the most export. Both are 0 on an island."""
        return self.grid.limits_kw

    def components(self) -> Iterator[Component]:
        yield from self.assets.values()
        yield from self.markets.values()

    def signals(self) -> list[Signal]:
        return [signal for component in self.components() for signal in component.signals()]

    def initial_state(self, step: int) -> State:
        """Return the state as the site file gives it."""
        return self._state(lambda component: component.initial_state(self.timeline, step))

    def opening_state(self, step: int) -> State:
        """Return the state at the start of a backtest, when nothing has been billed yet."""
        return self._state(lambda component: component.opening_state(self.timeline, step))

    def _state(self, of: Callable[[Component], Any]) -> State:
        return State(
            {name: of(asset) for name, asset in self.assets.items()},
            {name: of(market) for name, market in self.markets.items()},
        )

    def with_planning(self, **changes: Any) -> Site:
        """The same site and data, with valid values for some keys of `planning`."""
        return replace(self, planning=self.planning.model_copy(update=changes))
