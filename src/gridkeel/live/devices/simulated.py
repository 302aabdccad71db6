"""Devices that replay a site's own data, and obey at once."""

import time
from collections.abc import Collection, Mapping

from gridkeel.control.baselines import safe_command
from gridkeel.control.dispatch import Dispatch
from gridkeel.live.devices.contract import GRID, DeviceState, Health, ModeCommand, Reading
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.live.runtime.state_estimator import electric_share, given_series
from gridkeel.model.operation import StepContext
from gridkeel.simulation.plant import Actuals, moment
from gridkeel.site.coverage import When, recorded
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Span

_LEARNING_DAYS = 30


class SimulatedDevices:
    """Equipment for every asset. Stored energy and temperatures follow the assets' own physics, in the ledger."""

    def __init__(self, site: Site, ledger: LiveLedger) -> None:
        self._site, self._ledger, self._given = site, ledger, given_series(site)
        self._truth = Actuals(site.archive)
        self._asked_kw: Mapping[str, float] = {}
        self.names, self.commanded = (GRID, *site.assets), tuple(site.assets)

    async def read(self) -> Mapping[str, Reading]:
        now = moment(self._site, self._ledger.state, self._ledger.step, self._truth)
        power_kw = self._obeying_kw(now) if self._asked_kw else self._left_alone_kw(now)
        values = {name: {"power_kw": power_kw[name]} for name in self._site.assets}
        for name, given in self._given.items():
            values[name]["available_kw"] = self._truth(given.key, now.step)
        electric_kw = (power_kw[name] * electric_share(asset, now) for name, asset in self._site.assets.items())
        values[GRID] = {"power_kw": sum(electric_kw)}
        return {name: Reading(own, time.perf_counter()) for name, own in values.items()}

    async def write(self, commands: Mapping[str, float | ModeCommand], *, is_urgent: bool = False) -> None:
        self._asked_kw = {name: to.power_kw if isinstance(to, ModeCommand) else to for name, to in commands.items()}

    async def hand_back(self, names: Collection[str] | None = None) -> None:
        self._asked_kw = {}

    def health(self) -> Mapping[str, Health]:
        return dict.fromkeys(self.names, Health("ok", "Simulated."))

    def states(self) -> Mapping[str, DeviceState]:
        return {}

    def resume(self, name: str, writes_today: int, found: Mapping[str, float]) -> None:
        pass

    def _obeying_kw(self, now: StepContext) -> dict[str, float]:
        power_kw = dict(self._asked_kw)
        for name, (key, sign) in self._given.items():
            power_kw[name] = sign * min(sign * power_kw[name], self._truth(key, now.step))
        return power_kw

    def _left_alone_kw(self, now: StepContext) -> dict[str, float]:
        site, state = self._site, self._ledger.state
        return Dispatch(site.assets, state.assets, safe_command(site, state, now), now).power_kw


def replayed(site: Site, start: When = None) -> Span:
    """Return the span to replay: from a month into the site's data, or a quarter of the way if short, to its end."""
    timeline, tracks = site.timeline, recorded(site).values()
    first = max((track.start for track in tracks), default=timeline.step_holding(time.time()))
    stop = min((track.stop for track in tracks), default=2**40)
    days = (stop - first) // timeline.steps_per_day
    if start is not None:
        first = timeline.step_at(start)
    elif tracks:
        skipped = _LEARNING_DAYS if days > _LEARNING_DAYS + 1 else days // 4
        first = max(first, timeline.step_on(timeline.period_of(first, "day") + skipped))
    return timeline.span(first, stop)
