"""Writes this example's synthetic data: a block of flats with PV, spot prices, and samples of three batteries."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent


def bump(hour, at, width):
    return np.exp(-(((hour - at) / width) ** 2))


def profiles():
    times = pd.date_range("2024-04-09", periods=3 * 96, freq="15min", tz="Europe/Stockholm", name="time")
    hour, random = times.hour + times.minute / 60, np.random.default_rng(7)
    load = 7.5 + 7 * bump(hour, 7.5, 1.3) + 4 * bump(hour, 12.5, 2.5) + 11 * bump(hour, 18.3, 1.3)
    load = (load + 21 * bump(hour, 21.6, 0.8)) * (1 + 0.05 * random.standard_normal(len(times)))
    pv = 13 * 0.7 * np.maximum(np.cos((hour - 12.9) / 6.8 * np.pi / 2), 0) ** 1.5 * (np.abs(hour - 12.9) < 6.8)
    spot = 24 + 20 * bump(times.hour, 8, 2) + 16 * bump(times.hour, 19, 2) - 6 * bump(times.hour, 3, 2.5)
    columns = {"load_kw": load, "pv_kw": pv, "spot_usd_per_mwh": spot}
    return pd.DataFrame({name: np.asarray(values) for name, values in columns.items()}, index=times).round(2)


def samples(capacity_kwh):
    """Losses that grow with the square of the power and as the cells empty; less power near either end."""
    most_kw = capacity_kwh / 1.2
    for soc, into, out in ((0.1, 1.0, 0.6), (0.3, 1.0, 1.0), (0.7, 1.0, 1.0), (0.9, 0.5, 1.0)):
        for share in (-out, -out / 2, into / 2, into):
            loss = 0.02 * abs(share) + (0.05 - 0.02 * soc) * share**2
            yield capacity_kwh, soc, round(share * most_kw, 3), round((share - loss) * most_kw, 3)


if __name__ == "__main__":
    profiles().to_csv(HERE / "synthetic.csv", date_format="%Y-%m-%dT%H:%M%z")
    rows = [row for capacity_kwh in (7.2, 14.4, 18.0) for row in samples(capacity_kwh)]
    table = pd.DataFrame(rows, columns=["capacity_kwh", "soc", "terminal_kw", "cell_kw"])
    table.to_csv(HERE / "synthetic_samples.csv", index=False)
