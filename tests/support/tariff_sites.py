"""Sites whose exchange is given, so that a bill can be worked out by hand."""

import pandas as pd

import gridkeel
from gridkeel.studies.bill import bill

HALF_AT_NIGHT = [{"from": "22:00", "to": "06:00", "weight": 0.5}, {"weight": 1}]
ELVIA = {0: 150, 2: 250, 5: 420, 10: 585, 15: 755, 20: 925, 25: 1760, 50: 2600, 75: 3440, 100: 6800}
PAIRS = [
    {"from_hours": 0, "price_per_kw": 39.46, "price_per_kwh": 0.0761},
    {"from_hours": 2500, "price_per_kw": 209.12, "price_per_kwh": 0.0083},
]


def power(start, end, usual_kw=0.0, at=None, step="1h", zone="UTC"):
    """A constant exchange, but for some steps."""
    series = pd.Series(float(usual_kw), pd.date_range(start, end, freq=step, tz=zone, inclusive="left"))
    for when, kw in (at or {}).items():
        series[pd.Timestamp(when, tz=zone)] = kw
    return series


def metered(exchange_kw, tariff, **keys):
    step = f"{(exchange_kw.index[1] - exchange_kw.index[0]).seconds // 60}min"
    assets = {"meter": {"type": "load", "measured_kw": exchange_kw}}
    described = {"timezone": str(exchange_kw.index.tz), "step": step, "assets": assets, "tariff": tariff}
    return gridkeel.load_site(described | keys)


def billed(exchange_kw, tariff, **keys):
    return bill(metered(exchange_kw, tariff, **keys))


def lines(made):
    """Each line's cost over all months."""
    return made.to_frame().groupby("name")["cost"].sum().to_dict()


def peak(**keys):
    return {"peak_charges": [keys]}
