"""Writes synthetic.csv: four weeks of made-up Nordic energy and reserve prices. Nothing in it is measured."""

from pathlib import Path

import numpy as np
import pandas as pd

random = np.random.default_rng(50)
time = pd.date_range("2024-09-02", "2024-09-30", freq="1h", tz="Europe/Stockholm", inclusive="left")
angle = time.hour.to_numpy() / 24 * 2 * np.pi


def wandering(size):
    """A factor around 1 that changes over a day or so."""
    return np.exp(size * pd.Series(random.standard_normal(len(time))).ewm(span=30).mean().to_numpy() * 5)


day_ahead = (48 - 16 * np.cos(angle - 0.5) - 20 * np.cos(2 * angle - 1)) * wandering(0.25)
prices = {
    "day_ahead_eur_per_mwh": day_ahead,
    "imbalance_eur_per_mwh": day_ahead + 6 * random.standard_t(3, len(time)),
    "fcr_n_eur_per_mw_h": (24 + 8 * np.cos(angle - 0.8)) * wandering(0.2),
    "fcr_d_up_eur_per_mw_h": (5 + 0.08 * day_ahead) * wandering(0.3),
    "fcr_d_down_eur_per_mw_h": (7 + 4 * np.cos(angle - 0.8)) * wandering(0.3),
}
stamps = pd.Index([moment.isoformat(timespec="minutes") for moment in time], name="time")
pd.DataFrame(prices, index=stamps).round(1).to_csv(Path(__file__).with_name("synthetic.csv"))
