"""A series as a file has it: in the file's own unit and step."""

from dataclasses import dataclass

from gridkeel.readers.text.units import MeasurementUnit
from gridkeel.timeseries.timeline import Floats


@dataclass(frozen=True)
class FileSeries:
    """Intervals in time order, in UTC seconds, without the missing ones. A meter's readings are instants."""

    file: str
    column: str
    start_s: Floats
    end_s: Floats
    values: Floats
    unit: MeasurementUnit | None
    is_meter: bool = False
    logs_changes: bool = False
    notes: tuple[str, ...] = ()

    @property
    def place(self) -> str:
        return f"{self.file}, column '{self.column}'"
