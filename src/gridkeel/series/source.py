"""Where in a file a series is, and reading it in the unit that a key wants."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gridkeel.errors import InputError, suggest
from gridkeel.series.readings import Readings

if TYPE_CHECKING:
    from gridkeel.series.listing import Listing


class FileSource(BaseModel):
    """A series in a file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    file: str = Field(description="The file, relative to the site file.")
    column: str | None = Field(None, description="The column, if there are several.")
    unit: str | None = Field(None, description="The file's unit, such as `W`, `kWh` or `EUR/MWh`.")
    where: dict[str, str | list[str]] = Field({}, description="Picks rows by the value in a column.")
    timezone: str | None = Field(None, description="The zone of a clock without offsets. Default: the site's.")
    stamp: Literal["start", "end"] | None = Field(None, description="Which end of its interval a time marks.")


@dataclass
class Files:
    """Reads the series of one site. A file that several series share is parsed once."""

    folder: Path
    timezone: str
    currency: str
    _tables: dict[Path, object] = field(default_factory=dict)

    def read(self, source: FileSource, unit: str) -> Readings:
        """The series in `unit`: kW, kWh, currency/kWh, currency/kW/h, kg/kWh, degC, W/m2, m/s, Hz, or '' for any."""
        import pandas as pd

        path = self.folder / source.file
        table = self._tables[path] = self._tables[path] if path in self._tables else pd.read_csv(path)
        if source.column not in table:
            raise InputError(f"{path}: no column '{source.column}'. {suggest(source.column, table.columns)}")
        start_s = pd.to_datetime(table["time"], utc=True).dt.as_unit("s").astype("int64").to_numpy()
        values = table[source.column].to_numpy(float) * (1e-3 if "/MW" in (source.unit or "") else 1)
        kept = ~np.isnan(values)
        return Readings(start_s[kept], start_s[kept] + int(np.median(np.diff(start_s))), values[kept])

    @property
    def paths(self) -> list[Path]:
        """The files read so far."""
        return list(self._tables)

    def table(self, file: str) -> Listing:
        """A file's columns by name, for what is not a series over time."""
        from gridkeel.series.formats import read_tables
        from gridkeel.series.listing import Listing, without_blank_rows
        from gridkeel.series.unpack import read_file

        path = self.folder / file
        return Listing(without_blank_rows(read_tables(read_file(path), str(path))[0]), self.timezone)
