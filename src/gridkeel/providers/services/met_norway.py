"""MET Norway's Locationforecast. It has no irradiance, so that is worked out from the cloud cover."""

from importlib.metadata import version
from typing import ClassVar

import numpy as np
from pydantic import Field

from gridkeel.providers.client import Client
from gridkeel.providers.provider import PROVIDERS, Located, Reply
from gridkeel.providers.rows import seconds
from gridkeel.timeseries.timeline import Floats

_NAMES = {"temperature": "air_temperature", "wind_speed": "wind_speed", "cloud_cover": "cloud_area_fraction"}
_STEP_S = 1800


@PROVIDERS.register("met_norway")
class MetNorway(Located):
    """Weather anywhere, best in the Nordic countries."""

    title, url = "MET Norway", "https://api.met.no"
    variables: ClassVar = {"ghi": "W/m2", "temperature": "degC", "wind_speed": "m/s", "cloud_cover": "%"}
    credit = "Weather data from MET Norway, under CC BY 4.0."
    every_s, quotas = 3 * 3600 + 420, ((10, 1),)  # it asks not to be called on the hour

    contact: str = Field(pattern=r"^[ -~]{5,200}$", description="Your e-mail or web address, which its terms ask for.")

    def latest(self, client: Client, stop_s: float) -> Reply:
        reply = client.get_json(
            f"{self.address}/weatherapi/locationforecast/2.0/compact",
            {"lat": round(self.latitude, 4), "lon": round(self.longitude, 4)},
            headers={"User-Agent": f"gridkeel/{version('gridkeel')} {self.contact}"},
            if_modified=True,
        )
        if not (entries := reply["properties"]["timeseries"]):
            return Reply({})
        times_s = np.array([seconds(entry["time"]) for entry in entries])
        first_s = max(times_s[0], client.now_s - 3600) // _STEP_S * _STEP_S
        starts_s = np.arange(first_s, min(times_s[-1], stop_s), _STEP_S)
        values = {}
        for variable, name in _NAMES.items():
            given = np.array([entry["data"]["instant"]["details"].get(name) for entry in entries], dtype=float)
            values[variable] = np.interp(starts_s + _STEP_S / 2, times_s, given)
        values["ghi"] = self._irradiance(starts_s + _STEP_S / 2, values["cloud_cover"] / 100)
        return Reply({each: np.c_[starts_s, starts_s + _STEP_S, own].tolist() for each, own in values.items()})

    def _irradiance(self, times_s: Floats, cover: Floats) -> Floats:
        """Return Haurwitz's clear sky × (1 − 0.75 cover^3.4).

        Kasten and Czeplak, "Solar and terrestrial radiation dependent on the amount and type of cloud".
        """
        import pandas as pd
        from pvlib import clearsky, solarposition

        times = pd.to_datetime(times_s, unit="s", utc=True)
        zenith = solarposition.get_solarposition(times, self.latitude, self.longitude)["apparent_zenith"]
        return clearsky.haurwitz(zenith)["ghi"].to_numpy() * (1 - 0.75 * np.clip(cover, 0, 1) ** 3.4)
