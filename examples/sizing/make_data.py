"""Writes synthetic.csv.gz: a year of a home's load, and of 1 kW of panels. Nothing in it is measured."""

from pathlib import Path

import numpy as np
import pandas as pd

random = np.random.default_rng(5)
time = pd.date_range("2023-01-01", "2024-01-01", freq="1h", tz="Europe/Berlin", inclusive="left")
hour, summer = time.hour.to_numpy() + 0.5, -np.cos((time.day_of_year.to_numpy() + 10) / 365 * 2 * np.pi)


def drifting(hours):
    """Noise of unit variance that forgets itself over so many hours."""
    weights = np.exp(-np.arange(200) / hours)
    return np.convolve(random.standard_normal(len(time) + 199), weights, "valid") / np.linalg.norm(weights)


def peak(at_hour, width_h):
    return np.exp(-(((hour - at_hour) / width_h) ** 2))


height = np.maximum(np.cos(np.clip((hour - 12.8) / (12 + 4 * summer), -0.5, 0.5) * np.pi), 0) ** 1.5
clearness = 1 / (1 + np.exp(-0.4 - 0.7 * summer - 1.3 * drifting(20)))
load_kw = (0.35 + 0.5 * peak(7.5, 1) + 1.1 * peak(19, 2.2)) * (1 - 0.15 * summer) * np.exp(0.25 * drifting(1.5))
columns = {"load_kw": load_kw, "pv_kw_per_kwp": height * clearness * (0.7 + 0.15 * summer)}
table = pd.DataFrame(columns, index=[moment.isoformat(timespec="minutes") for moment in time]).round(2)
table.to_csv(Path(__file__).parent / "synthetic.csv.gz", index_label="time", compression={"method": "gzip", "mtime": 0})
