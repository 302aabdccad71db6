"""Writes synthetic.csv: ten weeks of a made-up workshop's load, its PV, and spot prices. Nothing in it is measured."""

from pathlib import Path

import numpy as np
import pandas as pd

random = np.random.default_rng(7)
time = pd.date_range("2024-04-01", "2024-06-10", freq="30min", tz="Europe/Zurich", inclusive="left")
hour, day = (time.hour + time.minute / 60).to_numpy(), (time.dayofyear - time.dayofyear[0]).to_numpy()
is_workday = time.weekday < 5


def drifting(persistence, count):
    """Noise of unit variance in which each value resembles the last."""
    noise = random.standard_normal(count)
    for index in range(1, count):
        noise[index] = persistence * noise[index - 1] + (1 - persistence**2) ** 0.5 * noise[index]
    return noise


def bump(centre_h, width_h):
    return np.exp(-(((hour - centre_h) / width_h) ** 2))


shift_kw = 26 * np.exp(-(((hour - 12.5) / 5.8) ** 8)) + 16 * bump(7.5, 1.2) + 12 * bump(17.5, 1.0) - 8 * bump(12.3, 0.6)
load_kw = (9 + shift_kw * is_workday) * (1 + 0.1 * drifting(0.85, len(time)))
sun = np.maximum(np.cos((hour - 13.2) / (13 + 2.5 * day / 70) * np.pi), 0) ** 1.5 * (abs(hour - 13.2) < 8)
clearness = 1 / (1 + np.exp(-1 - 1.4 * drifting(0.5, 70)[day] - 0.6 * drifting(0.8, len(time))))
spot = 70 + 35 * bump(8, 1.8) + 55 * bump(19.5, 2) - 45 * bump(13.5, 3) - 18 * ~is_workday
spot = (spot + 12 * drifting(0.95, len(time)))[::2].repeat(2)

columns = {"load_kw": load_kw, "pv_kw": 80 * sun * clearness, "spot_eur_per_mwh": spot}
table = pd.DataFrame(columns, index=[moment.isoformat(timespec="minutes") for moment in time])
table.round(1).to_csv(Path(__file__).with_name("synthetic.csv"), index_label="time")
