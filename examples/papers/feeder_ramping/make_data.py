"""Writes synthetic.csv: one made-up day in three scenarios. The paper shows its profiles only as figures."""

from pathlib import Path

import numpy as np
import pandas as pd

random = np.random.default_rng(3)
hour = np.arange(24)


def bump(centre_h, width_h):
    return np.exp(-(((hour - centre_h) / width_h) ** 2))


def errors(sigma, persistence=0.7):
    """A factor around 1 in which each hour resembles the last."""
    noise = random.standard_normal(24)
    for index in hour[1:]:
        noise[index] = persistence * noise[index - 1] + (1 - persistence**2) ** 0.5 * noise[index]
    return 1 + sigma * noise


load_kw = 5200 + 2300 * bump(11, 4) + 3900 * bump(19, 3)
wind_kw = 560 + 220 * np.cos((hour - 2) / 12 * np.pi)
homes_kw = 7000 + 1500 * bump(8, 2) + 6500 * bump(19.5, 2.6)
roofs_kw = 9500 * np.exp(-(((hour - 12.5) / 4.2) ** 4))

columns = {"price_eur_per_mwh": 24 + 22 * bump(10, 3) + 38 * bump(14.5, 2) + 20 * bump(20, 2.5)}
for name, level in (("low", 0.92), ("middle", 1.0), ("high", 1.08)):
    columns[f"load_{name}_kw"] = load_kw * level * errors(0.02)
    columns[f"wind_{name}_kw"] = np.clip(wind_kw * errors(0.2), 0, 1000)
    columns[f"neighbours_{name}_kw"] = homes_kw * errors(0.015) - roofs_kw * errors(0.03)
table = pd.DataFrame(columns, index=[f"2024-06-03T{each:02}:00" for each in hour])
table.round(1).to_csv(Path(__file__).with_name("synthetic.csv"), index_label="time")
