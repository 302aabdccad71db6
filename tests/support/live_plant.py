"""A service on the simulated plant, whose devices are late, noisy and can be broken."""

from contextlib import asynccontextmanager

from live_rig import START_S
from sites import battery

import gridkeel
from gridkeel.live.devices.simulated_plant import Delays, Outage
from gridkeel.live.runtime import loops
from gridkeel.live.runtime.startup import Simulation, opened


def home(load_kw=1, store=None, **keys):
    """A battery that is worth using at once, so that it holds the meter at 0."""
    store = battery(capacity_kwh=40, initial_soc=0.5, final_soc=0, **store or {})
    return {
        "timezone": "UTC",
        "step": "1h",
        "horizon": "2h",
        "tariff": {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.0},
        "planning": {"method": "deterministic"},
        **keys,
        "assets": {"house": {"type": "load", "measured_kw": load_kw}, "battery": store} | keys.get("assets", {}),
    }


class Bench:
    """`meter_kw` is the true exchange after each second."""

    def __init__(self, service):
        self.service, self.plant, self.alerted = service, service.equipment.plant, set()
        service.alerts.listeners.append(lambda key, text: self.alerted.add(key))

    async def run(self, seconds, every_s=5):
        meter_kw = []
        for _ in range(seconds // every_s):
            await loops.settled_round(self.service)
            for _ in range(every_s):
                self.service.clock.time_s += 1
                self.plant.run_to(self.service.clock.time_s)
                meter_kw.append(self.plant.grid_kw)
        assert "control" not in self.alerted, self.alerts
        return meter_kw

    def fail(self, name, kind, seconds=1e9):
        self.plant.outages.append(Outage(name, kind, self.plant.time_s, self.plant.time_s + seconds))

    def told_kw(self, name="battery"):
        return self.service.equipment.states()[name].sent_kw

    @property
    def alerts(self):
        return {key: alert.text for key, alert in self.service.alerts.active.items()}


@asynccontextmanager
async def benched(folder, site=None, *, hour=0, seed=0, dry_run=False, **delays):
    site = gridkeel.load_site(site or home())
    start = site.timeline.time(site.timeline.step_holding(START_S + 3600 * hour))
    simulation = Simulation(start=start, devices="realistic", delays=Delays(**delays), seed=seed)
    async with opened(site, folder, simulation, dry_run=dry_run) as service:
        yield Bench(service)
