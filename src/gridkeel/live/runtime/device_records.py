"""What is stored of each device: the day's writes, and the settings that handing back restores."""

from typing import Any

from gridkeel.live.devices.contract import Equipment
from gridkeel.live.runtime.alerts import Alerts
from gridkeel.live.storage.database import Database

_KEY = "devices"


class DeviceRecords:
    """With these, a restart neither lifts the cap on writes nor takes its own last command for the installer's."""

    def __init__(self, equipment: Equipment, database: Database, alerts: Alerts, day: int) -> None:
        self._equipment, self._database, self._alerts, self._day = equipment, database, alerts, day
        stored = database.document(_KEY) or {"day": day, "writes": {}, "found": {}}
        writes, self._found = stored["writes"] if stored["day"] == day else {}, stored["found"]
        for name in equipment.states():
            equipment.resume(name, writes.get(name, 0), self._found.get(name, {}))

    def update(self, day: int) -> None:
        for name, state in self._equipment.states().items():
            writes = state.writes
            writes.today *= day == self._day
            text = (
                f"{name} has had its {writes.most_per_day} writes for today, and follows its own rule until midnight."
            )
            self._alerts.set(f"writes/{name}", text if writes.is_spent else None)
        self._day = day
        if self._found != self._found_now():
            self.save()

    def save(self) -> None:
        writes = {name: state.writes.today for name, state in self._equipment.states().items()}
        self._found = self._found_now()
        self._database.put(_KEY, {"day": self._day, "writes": writes, "found": self._found})

    def _found_now(self) -> dict[str, Any]:
        return {name: state.found for name, state in self._equipment.states().items() if state.found}
