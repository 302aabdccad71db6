"""What the owner can ask of a running site. Each action is recorded."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from gridkeel.errors import InputError, suggest
from gridkeel.live.operators.contract import Refused
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.live.storage.database import Database
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import DAY_S

CONTROLS = "controls"
_MOST_DAYS_AHEAD = 30


@dataclass(frozen=True)
class Override:
    power_kw: float
    until_s: float


class Controls:
    """The owner's controls. They work even on a full disk: an owner must always be able to stop the site."""

    def __init__(self, site: Site, ledger: LiveLedger, database: Database, on_change: Callable[[], None]) -> None:
        self._site, self._ledger, self._database, self._on_change = site, ledger, database, on_change
        stored = database.document(CONTROLS) or {}
        self.paused_until_s: float = stored.get("paused_until_s", 0.0)
        self.overrides = {name: Override(**each) for name, each in stored.get("overrides", {}).items()}
        self.requests: dict[str, dict[str, float]] = stored.get("wishes", {})  # for show: the assets' states hold them
        self.commanded: Collection[str] = ()

    @property
    def is_paused(self) -> bool:
        return self._ledger.time_s < self.paused_until_s

    def overrides_kw(self) -> dict[str, float]:
        return {name: each.power_kw for name, each in self.overrides.items() if self._ledger.time_s < each.until_s}

    def offered(self, name: str) -> list[str]:
        """The controls that an asset answers to."""
        state, soon_s = self._ledger.state, self._ledger.time_s + 86_399
        trials = {"departure": {"departure_s": soon_s}, "target": {"target_soc": 0.987, "target_by_s": soon_s}}
        taken = [control for control, trial in trials.items() if self._ledger.observed(state, name, trial) != state]
        is_chosen = name in self.commanded and self._site.assets[name].rated_kw != (-inf, inf)
        return ["override"] * is_chosen + taken[:1]

    def pause(self, by: str, seconds: float | None) -> None:
        self.paused_until_s = self._ledger.time_s + (inf if seconds is None else seconds)
        self._done(by, "pause", {"seconds": seconds})

    def resume(self, by: str) -> None:
        self.paused_until_s = 0.0
        self._done(by, "resume", {})

    def override(self, by: str, name: str, power_kw: float, seconds: float) -> None:
        self._require(name, "override", "takes no commands")
        least_kw, most_kw = self._site.assets[name].rated_kw
        if not least_kw <= power_kw <= most_kw:
            raise InputError(f"power_kw: must be from {least_kw + 0:g} to {most_kw + 0:g} for {name}.")
        self.overrides[name] = Override(power_kw, self._ledger.time_s + seconds)
        self._done(by, "override", {"asset": name, "power_kw": power_kw, "seconds": seconds})

    def end_override(self, by: str, name: str) -> None:
        self._require(name)
        self.overrides.pop(name, None)
        self._done(by, "end override", {"asset": name})

    def target(self, by: str, name: str, soc: float, by_s: float) -> None:
        """Ask for a state of charge by a time. A `soc` of 0 withdraws the request."""
        self._require(name, "target", "has no state of charge to aim for")
        self._wish(by, "target", name, by_s, {"target_soc": soc, "target_by_s": by_s}, soc)

    def departure(self, by: str, name: str, at_s: float, soc: float | None) -> None:
        self._require(name, "departure", "has no car plugged in")
        readings = {"departure_s": at_s} | ({} if soc is None else {"target_soc": soc})
        self._wish(by, "departure", name, at_s, readings, soc)

    def record(self, by: str, action: str, details: Mapping[str, Any]) -> None:
        self._database.append("actions", self._ledger.time_s, {"by": by, "action": action, **details})
        self._database.commit()

    def _wish(
        self, by: str, action: str, name: str, time_s: float, readings: Mapping[str, float], soc: float | None
    ) -> None:
        if not 0 < time_s - self._ledger.time_s <= _MOST_DAYS_AHEAD * DAY_S:
            now = self._site.timeline.iso(self._ledger.step)
            raise InputError(f"the time must lie within {_MOST_DAYS_AHEAD} days after the site's clock, now {now}.")
        self._ledger.observe(name, readings, also_rule=action == "departure")
        self._ledger.save()
        self.requests[name] = {"time_s": time_s} | ({} if soc is None else {"soc": soc})
        if soc == 0:
            del self.requests[name]
        self._done(by, action, {"asset": name, "time_s": time_s, "soc": soc})

    def _require(self, name: str, control: str | None = None, lack: str = "") -> None:
        if name not in self._site.assets:
            raise Unknown(f"the site has no asset '{name[:100]}'. {suggest(name, self._site.assets)}")
        if control and control not in self.offered(name):
            raise Refused(f"{name} {lack}.")

    def _done(self, by: str, action: str, details: Mapping[str, Any]) -> None:
        kept = {"paused_until_s": self.paused_until_s, "overrides": self.overrides, "wishes": self.requests}
        self._database.put(CONTROLS, kept)
        self.record(by, action, details)
        self._on_change()


class Unknown(Refused):
    """Raised for a name that the site does not have."""
