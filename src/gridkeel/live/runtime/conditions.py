"""What the grid imposes on a live site without notice: an outage, and an operator's limits."""

from dataclasses import dataclass, replace

import numpy as np

from gridkeel.live.runtime.awaited import with_awaited_series
from gridkeel.model.component import Market
from gridkeel.model.operation import StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import LARGEST
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats, Span, Timeline
from gridkeel.trading.traders.flexibility import with_flexibility

CONDITIONS = "live"
_LEAST_LIMIT_KW = 1e-3  # a limit of nothing would read as an outage, in which loads go dark


@dataclass(frozen=True)
class OperatorLimit:
    source: str
    start_s: float
    end_s: float
    limit_kw: float
    export: bool


@dataclass(frozen=True)
class GridConditionsState:
    outage: bool = False
    limits: tuple[OperatorLimit, ...] = ()

    def most_kw(self, span: Span, *, export: bool) -> Floats:
        """Return the limit by step. One holds in each step that it touches, and an outage lasts another hour."""
        is_down = self.outage & (np.arange(len(span)) * span.timeline.hours < 1)
        most_kw = np.where(is_down, 0.0, LARGEST)
        start_s = span.timeline.seconds(span.start) + np.arange(len(span)) * span.timeline.step_s
        for limit in self.limits:
            if limit.export == export:
                touched = (start_s < limit.end_s) & (start_s + span.timeline.step_s > limit.start_s)
                most_kw[touched] = np.minimum(most_kw[touched], max(limit.limit_kw, _LEAST_LIMIT_KW))
        return most_kw


class GridConditions(Market):
    """Outages and operators' limits, which narrow the connection. With none, plans are those of a backtest."""

    def initial_state(self, timeline: Timeline, step: int) -> GridConditionsState:
        return GridConditionsState()

    def build(self, model: Problem, state: GridConditionsState) -> None:
        if state.outage or state.limits:
            model.meter.connect(state.most_kw(model.span, export=False), state.most_kw(model.span, export=True))

    def apply_limits(self, state: GridConditionsState, now: StepContext) -> None:
        if state.outage or state.limits:
            step = now.timeline.span(now.step, now.step + 1)
            now.max_import_kw = min(now.max_import_kw, float(state.most_kw(step, export=False)[0]))
            now.max_export_kw = min(now.max_export_kw, float(state.most_kw(step, export=True)[0]))


def as_live(site: Site) -> Site:
    """The site, able to take orders, limits, outages and forecasts."""
    site = with_awaited_series(with_flexibility(site))
    return replace(site, markets={**site.markets, CONDITIONS: GridConditions()})
