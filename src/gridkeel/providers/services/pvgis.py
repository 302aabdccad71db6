"""PVGIS, of the European Commission's Joint Research Centre: the sun of past years, from satellites."""

import calendar
from datetime import UTC, datetime
from typing import ClassVar

from pydantic import Field

from gridkeel.model.settings import Share
from gridkeel.providers.client import Client
from gridkeel.providers.provider import PROVIDERS, ForPanels, Reply, Row
from gridkeel.providers.rows import scaled
from gridkeel.timeseries.archive import Published
from gridkeel.timeseries.timeline import Timeline

_FIRST_YEAR, _LAST_YEAR = 2005, 2023  # of version 5.3
_NAMES = {"power": ("P", 1e-3), "temperature": ("T2m", 1.0), "wind_speed": ("WS10m", 1.0)}


@PROVIDERS.register("pvgis")
class Pvgis(ForPanels):
    """What panels would have given, for a site that has none yet. It has no forecasts."""

    title, url = "PVGIS", "https://re.jrc.ec.europa.eu"
    variables: ClassVar = {"power": "kW", "temperature": "degC", "wind_speed": "m/s"}
    credit = "Solar data from PVGIS, © European Union."
    quotas, history_days = ((20, 1),), 732

    losses: Share = Field(0.14, description="The share lost in wiring, dirt and the inverter.")
    year: int | None = Field(
        None,
        ge=_FIRST_YEAR,
        le=_LAST_YEAR,
        description=f"The year whose weather stands for every year. Default: each year's own, up to {_LAST_YEAR}.",
    )

    def published(self, timeline: Timeline) -> Published:
        return "after"

    def history(self, client: Client, first_s: float, stop_s: float) -> Reply:
        first, last = (datetime.fromtimestamp(time_s, UTC).year for time_s in (first_s, stop_s - 1))
        sources = {year: self.year or min(max(year, _FIRST_YEAR), _LAST_YEAR) for year in range(first, last + 1)}
        asked = {"lat": self.latitude, "lon": self.longitude, "angle": self.tilt_deg, "aspect": self.west_of_south_deg}
        asked |= {"pvcalculation": 1, "peakpower": self.peak_kw, "loss": round(100 * self.losses, 6)}
        asked |= {"startyear": sources[first], "endyear": sources[last]}
        reply = client.get_json(f"{self.address}/api/v5_3/seriescalc", {**asked, "outputformat": "json"})
        # A sample, taken some minutes past the hour, stands for that hour.
        by_hour = {entry["time"][:11]: entry for entry in reply["outputs"]["hourly"]}
        rows: dict[str, list[Row]] = {variable: [] for variable in _NAMES}
        for start_s in range(int(first_s), int(stop_s) - 3599, 3600):
            moment = datetime.fromtimestamp(start_s, UTC)
            source, day = sources[moment.year], f"{moment:%m%d}"
            day = "0228" if day == "0229" and not calendar.isleap(source) else day
            entry = by_hour.get(f"{source}{day}:{moment:%H}", {})
            for variable, (name, factor) in _NAMES.items():
                rows[variable].append((start_s, start_s + 3600, scaled(entry.get(name), factor), start_s + 3600))
        return Reply(rows)
