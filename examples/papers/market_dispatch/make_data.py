"""Writes synthetic.csv: a made-up aggregator's load, sun and wind, and both prices. Nothing in it is measured."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def write(file, start, end):
    random = np.random.default_rng(2017)
    time = pd.date_range(start, end, freq="15min", tz="America/New_York", inclusive="left")
    hour, summer = time.hour + time.minute / 60, -np.cos((time.dayofyear + 10) / 365 * 2 * np.pi)

    def weather(memory_h):
        kept = np.exp(-0.25 / memory_h)
        return lfilter([(1 - kept**2) ** 0.5], [1, -kept], random.standard_normal(len(time)))

    def around(middle_h, width_h):
        return np.exp(-np.square((hour - middle_h) / width_h))

    opening = np.exp(-(((hour - 13) / 6) ** 6)) * np.where(time.weekday < 5, 1, 0.35)
    daylight = np.cos(((hour - 12.5) / (12 + 3 * summer) * np.pi).to_numpy().clip(-np.pi / 2, np.pi / 2))
    wind_m_per_s = 6 * np.hypot(weather(14), weather(14)) / 1.25
    day_ahead = (
        (27 + 10 * around(8, 2) + 20 * around(18.5, 3) + 6 * opening + 4 * weather(30)).to_numpy()[::4].repeat(4)
    )
    spikes = 120 * np.maximum(weather(0.6) - 2, 0) * (0.3 + opening)
    # The paper's plant: 1,000 m² of panels at 15% and 90%, and 1,357 m² of rotor that is at full power from 10 m/s.
    columns = {
        "load_kw": (950 + 650 * opening) * (1 + 0.04 * weather(6)),
        "pv_kw": 135 * daylight**1.3 / (1 + np.exp(-0.8 - 1.5 * weather(12))),
        "wind_kw": 0.5 * 1.2 * 1357 * np.minimum(wind_m_per_s, 10) ** 3 / 1000 * (abs(wind_m_per_s - 14.5) < 10.5),
        "day_ahead_usd_per_mwh": day_ahead,
        "real_time_usd_per_mwh": day_ahead * (1 + 0.15 * weather(1.5)) + spikes,
    }
    table = pd.DataFrame({name: np.round(np.asarray(values), 1) for name, values in columns.items()})
    table.set_axis([moment.isoformat(timespec="minutes") for moment in time]).to_csv(file, index_label="time")


if __name__ == "__main__":
    write(Path(__file__).with_name("synthetic.csv"), "2017-04-10", "2017-05-08")
