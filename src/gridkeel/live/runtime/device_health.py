"""Each device's health as the owner sees it: silence is no fault while a device connects, or while it sleeps."""

from collections.abc import Mapping

from gridkeel.live.devices.contract import GRID, Health, Reading
from gridkeel.live.runtime.state_estimator import Given
from gridkeel.site.site import Site

CONNECTING_S = 120.0
FAULTS = ("silent", "garbage", "disobeys")
_DAYLIGHT_HOURS = range(10, 15)  # by the site's clock, in which an inverter is awake if any output is expected
_LOW_KW, _LOW_SHARE = 0.1, 0.05


class DeviceHealth:
    """`by_name` is as of the last round."""

    def __init__(self, site: Site, given: Mapping[str, Given], started_s: float) -> None:
        self._timeline, self._started_s = site.timeline, started_s
        self._sources = {name for name, each in given.items() if each.sign < 0}
        self._heard: set[str] = set()
        self._output_kw: dict[str, tuple[float, float]] = {}  # each source's last, and its highest
        self.by_name: dict[str, Health] = {}

    def is_starting(self, now_s: float) -> bool:
        return abs(now_s - self._started_s) < CONNECTING_S

    def having(self, *statuses: str) -> list[str]:
        return [name for name, health in self.by_name.items() if health.status in statuses]

    def update(
        self,
        now_s: float,
        reported: Mapping[str, Health],
        readings: Mapping[str, Reading],
        expected_kw: Mapping[str, float],
    ) -> None:
        """`expected_kw` is the output that each source without a reading would have by its history."""
        self._heard.update(readings)
        for name in self._sources & readings.keys():
            output_kw = -readings[name].values.get("power_kw", 0.0)
            self._output_kw[name] = output_kw, max(output_kw, self._output_kw.get(name, (0.0, 0.0))[1])
        self.by_name = dict(reported)
        for name in reported.keys() - readings.keys():
            if name in self._sources and self._sleeps(name, now_s, expected_kw[name]):
                self.by_name[name] = Health("asleep", "It has nothing to give, and does not answer.")
            elif name not in self._heard and reported[name].status == "silent" and self.is_starting(now_s):
                self.by_name[name] = Health("connecting", reported[name].detail)

    def distrust_meter(self, fault: str) -> None:
        if self.by_name[GRID].status == "ok":
            self.by_name[GRID] = Health("garbage", fault)

    def _sleeps(self, name: str, now_s: float, expected_kw: float) -> bool:
        last_kw, most_kw = self._output_kw.get(name, (0.0, 0.0))
        low_kw = max(_LOW_KW, _LOW_SHARE * most_kw)
        hour = self._timeline.time(self._timeline.step_holding(now_s)).hour
        return last_kw <= low_kw and (expected_kw <= low_kw or hour not in _DAYLIGHT_HOURS)
