"""Writes synthetic.csv for the home, the office, the district heating and the island. Nothing in them is measured."""

from pathlib import Path

import numpy as np
import pandas as pd

random = np.random.default_rng(11)
time = pd.date_range("2024-02-19", "2024-03-18", freq="1h", tz="Europe/Berlin", inclusive="left")
hour, is_workday = time.hour.to_numpy() + 0.5, time.weekday < 5


def drifting(hours):
    """Noise of unit variance that forgets itself over so many hours."""
    weights = np.exp(-np.arange(200) / hours)
    return np.convolve(random.standard_normal(len(time) + 199), weights, "valid") / np.linalg.norm(weights)


def peak(at_hour, width_h):
    return np.exp(-(((hour - at_hour) / width_h) ** 2))


def write(site, **columns):
    table = pd.DataFrame(columns, index=[moment.isoformat(timespec="minutes") for moment in time]).round(2)
    table.to_csv(Path(__file__).parent / site / "synthetic.csv", index_label="time")


clearness = 1 / (1 + np.exp(-0.4 - 1.3 * drifting(20)))
sun = np.maximum(np.cos((hour - 12.5) / 11 * np.pi), 0) ** 1.5 * (abs(hour - 12.5) < 6) * clearness
outdoor_c = 5 + 3 * drifting(60) + 3.5 * np.cos((hour - 15) / 12 * np.pi)
spot = 75 + 45 * peak(8, 2) + 70 * peak(18.5, 2.2) - 55 * sun - 20 * peak(3, 3) - 15 * ~is_workday + 14 * drifting(15)

write(
    "home",
    load_kw=(0.25 + 0.5 * peak(7.5, 1) + 0.9 * peak(19, 2)) * np.exp(0.25 * drifting(1.5)),
    pv_kw=7 * sun,
    outdoor_temp_c=outdoor_c,
    hot_water=(45 * peak(7, 0.8) + 30 * peak(20.5, 1.3)) * np.exp(0.3 * drifting(1)),
    spot_eur_per_mwh=spot,
)
write(
    "office",
    load_kw=(14 + 42 * is_workday * np.exp(-(((hour - 12.5) / 5) ** 6))) * (1 + 0.06 * drifting(4)),
    lights_kw=0.5 + 8 * is_workday * (abs(hour - 13) < 6) * (1 - 0.5 * sun),
    ghi_w_per_m2=600 * sun,
    spot_eur_per_mwh=spot,
    carbon_kg_per_kwh=0.42 - 0.3 * sun + 0.06 * peak(19, 3) + 0.04 * drifting(30),
)
write(
    "district_heating",
    heat_kw=(400 + 130 * (16 - outdoor_c)) * (0.9 + 0.3 * peak(7, 2) + 0.15 * peak(19, 3)) * (1 + 0.03 * drifting(3)),
    outdoor_temp_c=outdoor_c,
    spot_eur_per_mwh=spot,
)
write(
    "island",
    load_kw=(55 + 25 * peak(8, 2) + 45 * peak(19, 2.5)) * (1 + 0.06 * drifting(4)),
    wind_m_per_s=4.6 * np.hypot(drifting(30), drifting(30)) + 0.8,
)
