"""The fast loop's feedback: commands from the state estimate, and the check that the meter answers them."""

from collections.abc import Callable, Collection, Mapping
from math import copysign, isfinite

from gridkeel.live.devices.contract import GRID, DeviceState, Reading
from gridkeel.live.runtime.dispatch import Dispatched
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.live.runtime.meter_check import MeterCheck, Observation
from gridkeel.live.runtime.state_estimator import Sample, StateEstimator
from gridkeel.site.site import Site


class Feedback:
    """Its storages are the devices that follow a signed set-point within seconds. They make the test moves."""

    def __init__(self, site: Site, ledger: LiveLedger, estimator: StateEstimator, every_s: float) -> None:
        self._site, self._ledger, self._estimator, self._every_s = site, ledger, estimator, every_s
        self.check = MeterCheck()
        self.storages: list[str] = []
        self._test_kw: dict[str, float] = {}  # the storages' set-points during a test move

    def observe(self, now_s: float, readings: Mapping[str, Reading], states: Mapping[str, DeviceState]) -> None:
        assets, given = self._site.assets, self._estimator.given
        storages = [name for name, state in states.items() if state.is_prompt and not state.is_withheld]
        storages = [name for name in storages if name in readings and name not in given]
        if storages != self.storages:
            self.storages = storages
            self.check.pause()
        power_kw = {name: each.values["power_kw"] for name, each in readings.items() if "power_kw" in each.values}
        if GRID not in states or GRID not in power_kw or self._ledger.now().islanded:
            self.storages = []
            return self.check.pause()
        meter_kw = power_kw.pop(GRID)
        response_s = max((states[name].response_s for name in storages), default=0.0) + self._every_s
        seen = Observation(
            meter_kw,
            sum(power_kw[name] for name in storages) if power_kw.keys() >= set(storages) else None,
            sum(power_kw.values()),
            response_s + states[GRID].report_s,
            response_s + max(states[name].report_s for name in (GRID, *storages)),
            sum(kw for name in storages if isfinite(kw := assets[name].rated_kw[1])),
        )
        if self.check.observe(now_s, seen) == "answered":
            self._estimator.answered(now_s, storages)
        return None

    def commands(
        self,
        dispatch: Callable[[Mapping[str, float]], Dispatched],
        sample: Sample,
        states: Mapping[str, DeviceState],
        overridden: Collection[str],
    ) -> Dispatched:
        """Return the round's commands. `dispatch` takes the powers that are to be held, as far as limits allow."""
        if not self.check.is_testing:
            self._test_kw = {}
            dispatched = dispatch({})
            if self.check.test_kw:
                self._test_kw = self._test_move(dispatched, sample, states, overridden)
            if not self._test_kw:
                return dispatched
        return dispatch(self._test_kw)

    @property
    def is_testing(self) -> bool:
        return bool(self._test_kw)

    def told(self, now_s: float, states: Mapping[str, DeviceState]) -> None:
        sent_kw = {name: state.sent_kw for name, state in states.items()}
        storage_kw = [kw for name in self.storages if (kw := sent_kw.pop(name)) is not None]
        if storage_kw and len(storage_kw) == len(self.storages):
            self.check.told(now_s, sum(storage_kw), tuple(sent_kw.values()), is_test=self.is_testing)
        else:
            self.check.pause()

    def pause(self) -> None:
        self._test_kw = {}
        self.check.pause()

    def _test_move(
        self, wanted: Dispatched, sample: Sample, states: Mapping[str, DeviceState], overridden: Collection[str]
    ) -> dict[str, float]:
        """Return set-points that move one storage, towards what is wanted if it can, and hold the others."""
        now, held_kw = self._ledger.now(), {}
        for name in self.storages:
            if name not in overridden:
                held_kw[name] = sample.power_kw[name] if (kw := states[name].sent_kw) is None else kw
        for name, power_kw in held_kw.items():
            first = self.check.way_back or copysign(1.0, wanted.power_kw[name] - power_kw)
            for change_kw in (first * self.check.test_kw, -first * self.check.test_kw):
                to_kw, grid_kw = power_kw + change_kw, sample.grid_kw + change_kw
                feasible_kw = self._site.assets[name].feasible_kw(self._ledger.state.assets[name], to_kw, now)
                has_room = grid_kw <= now.max_import_kw if change_kw > 0 else grid_kw >= -now.max_export_kw
                if has_room and abs(feasible_kw - to_kw) <= 0.1 * abs(change_kw):
                    return held_kw | {name: to_kw}
        return {}
