"""Doubts about a series that was read without error, but does not look like what it is used as."""

import math

import numpy as np

from gridkeel.timeseries.timeline import DAY_S, Floats, Span

_HIGHEST_PRICE_PER_KWH = 5.0


def doubts(values: Floats, span: Span, shape: str, connection_kw: float | None) -> list[str]:
    """Return doubts about a `load`, `solar`, `wind` or `price` with NaN in its gaps. Each names the key to check."""
    known = ~np.isnan(values)
    if not known.any():
        return []
    if shape == "price":
        return _price_doubts(values[known])
    found = _size_doubts(values[known], connection_kw)
    if shape == "solar" and span.timeline.step_s <= 3 * 3600:
        found += _sun_doubts(values[known], (span.second_of_day[known] + span.timeline.step_s / 2) / 3600)
    return found


def _price_doubts(prices: Floats) -> list[str]:
    usual = float(np.median(np.abs(prices)))
    if usual > _HIGHEST_PRICE_PER_KWH:
        return [f"is usually about {usual:.4g} per kWh. If it is per MWh or in cents, set `unit`."]
    if 0 < usual < 2e-4:
        return [f"is usually only {usual:.2g} per kWh. Check `unit` and `scale`."]
    return []


def _size_doubts(power_kw: Floats, connection_kw: float | None) -> list[str]:
    size_kw = np.abs(power_kw)
    high_kw, highest_kw = float(np.quantile(size_kw, 0.95)), float(size_kw.max())
    if not highest_kw:
        return ["is zero throughout. Check `column` and `where`."] if len(power_kw) > 24 else []
    found = []
    if -power_kw[power_kw < 0].sum() > 4 * power_kw[power_kw > 0].sum():
        found.append("is mostly negative, but load and generation are both written positive. Set `scale: -1`.")
    changes_kw = np.diff(power_kw)
    if np.count_nonzero(changes_kw > 0) > 50 * (1 + np.count_nonzero(changes_kw < 0)) and len(power_kw) > 200:
        found.append("only ever rises. If it is a meter's running total, set `cumulative: true`.")
    if connection_kw and math.isfinite(connection_kw):
        connection = f"the connection of {connection_kw:g} kW"
        if high_kw > 10 * connection_kw:
            times = high_kw / connection_kw
            found.append(
                f"reaches {high_kw:,.0f} kW, {times:,.0f} times {connection}. If it is in W or Wh, set `unit`."
            )
        elif highest_kw < connection_kw / 500:
            found.append(f"never exceeds {highest_kw:.2g} kW, on {connection}. If it is in MW or MWh, set `unit`.")
    if len(power_kw) > 200 and highest_kw > 100 * np.quantile(size_kw, 0.99) > 0:
        found.append(f"has a spike of {highest_kw:,.0f} kW, far above the rest. If that is a glitch, empty its cell.")
    return found


def _sun_doubts(power_kw: Floats, hours: Floats) -> list[str]:
    """Output at night, or a day whose middle is far from noon."""
    output_kw = np.maximum(power_kw, 0)
    if len(np.unique(hours // 3)) < 8 or not output_kw.any():
        return []
    at_night = (hours < 2) | (hours > 23)
    if at_night.any() and output_kw[at_night].mean() > 0.1 * output_kw.mean():
        return ["has PV output at midnight. Check `timezone` and `column`."]
    noon = np.angle(np.sum(output_kw * np.exp(2j * np.pi * hours / 24))) / (2 * np.pi) % 1 * DAY_S
    if not 10 * 3600 <= noon <= 15.5 * 3600:
        return [
            f"has the middle of its PV output at {int(noon // 3600):02}:{int(noon % 3600 // 60):02}. Check `timezone`."
        ]
    return []
