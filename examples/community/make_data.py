"""Writes synthetic.csv: five weeks of three made-up homes, a bakery, and 1 kWp of PV. Nothing in it is measured."""

from pathlib import Path

import numpy as np
import pandas as pd

random = np.random.default_rng(11)
time = pd.date_range("2024-04-01", "2024-05-06", freq="1h", tz="Europe/Vienna", inclusive="left")
hour, day = time.hour.to_numpy() + 0.5, np.arange(len(time)) // 24


def bump(centre_h, width_h):
    return np.exp(-(((hour - centre_h) / width_h) ** 2))


def noise(sigma):
    return random.lognormal(0, sigma, len(time))


columns = {
    f"{name}_kw": (0.25 + 0.6 * bump(7, 1.2) + evening_kw * bump(19 + later_h, 2)) * noise(0.3)
    for name, evening_kw, later_h in (("north", 1.6, 0), ("south", 1.1, 1), ("flat", 0.9, -0.5))
}
columns["bakery_kw"] = (1.5 + (7 * bump(5, 2) + 3 * bump(12, 4)) * (time.weekday < 6)) * noise(0.1)
sun = np.maximum(np.cos((hour - 13) / 13.5 * np.pi), 0) ** 1.5
columns["pv_kw"] = 0.85 * sun * random.beta(3, 1.2, 35)[day] * noise(0.08)
table = pd.DataFrame(columns, index=[moment.isoformat(timespec="minutes") for moment in time])
table.round(2).to_csv(Path(__file__).with_name("synthetic.csv"), index_label="time")
