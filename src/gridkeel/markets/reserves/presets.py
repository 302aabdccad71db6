"""The Nordic reserve products, as of December 2026. A site file may override each figure.

Margins and endurances of FCR are those for limited-energy units, in the Nordic TSOs' "Technical Requirements for
Frequency Containment Reserve Provision in the Nordic Synchronous Area", version 1.1. Gates are in Central European
time. `call_probability` and `call_depth` are gridkeel's own assumptions.
"""

from datetime import timedelta
from typing import Any, Literal

from gridkeel.timeseries.durations import parse_clock

Preset = Literal["ffr", "fcr_n", "fcr_d_up", "fcr_d_down", "afrr_up", "afrr_down", "mfrr_up", "mfrr_down"]
Country = Literal["sweden", "finland"]
ZONE = "Europe/Stockholm"

_FCR = {"gate_closure": parse_clock("18:00"), "min_bid_kw": 100.0, "bid_step_kw": 100.0}
_FRR = {"gate_closure": parse_clock("07:30"), "min_bid_kw": 1000.0, "bid_step_kw": 1000.0}
_FCR_N = _FCR | {
    "direction": "symmetric",
    "endurance": timedelta(hours=1),
    "activation_time": timedelta(minutes=3),
    "extra_power": 0.34,
    "response_hz": (0.0, 0.1),
    "call_probability": 1.0,
    "call_depth": 0.35,
}
_FCR_D = _FCR | {
    "endurance": timedelta(minutes=20),
    "activation_time": timedelta(seconds=7.5),
    "opposite_power": 0.2,
    "response_hz": (0.1, 0.5),
    "call_probability": 0.1,
    "call_depth": 0.02,
}
_FFR = _FCR | {
    "direction": "up",
    "gate_closure": parse_clock("17:00"),
    "endurance": timedelta(seconds=30),
    "activation_time": timedelta(seconds=1.3),
    "response_hz": (0.3, 0.3),
    "call_probability": 0.001,
    "call_depth": 0.01,
}
_AFRR = _FRR | {
    "endurance": timedelta(hours=1),
    "activation_time": timedelta(minutes=5),
    "call_probability": 0.5,
    "call_depth": 0.6,
}
_MFRR = _FRR | {
    "endurance": timedelta(minutes=15),
    "activation_time": timedelta(minutes=12.5),
    "call_probability": 0.05,
    "call_depth": 1.0,
}
_UP, _DOWN = {"direction": "up"}, {"direction": "down"}

SWEDEN: dict[str, dict[str, Any]] = {
    "ffr": _FFR,
    "fcr_n": _FCR_N,
    "fcr_d_up": _FCR_D | _UP,
    "fcr_d_down": _FCR_D | _DOWN,
    "afrr_up": _AFRR | _UP,
    "afrr_down": _AFRR | _DOWN,
    "mfrr_up": _MFRR | _UP,
    "mfrr_down": _MFRR | _DOWN,
}

_FINNISH_FCR_D = {"gate_closure": parse_clock("17:30"), "min_bid_kw": 1000.0}
_IN_FINLAND: dict[str, dict[str, Any]] = {
    "ffr": {"min_bid_kw": 1000.0},
    "fcr_n": {"gate_closure": parse_clock("17:30")},
    "fcr_d_up": _FINNISH_FCR_D,
    "fcr_d_down": _FINNISH_FCR_D,
}


def preset(name: str, country: Country) -> dict[str, Any]:
    return SWEDEN[name] | (_IN_FINLAND.get(name, {}) if country == "finland" else {})
