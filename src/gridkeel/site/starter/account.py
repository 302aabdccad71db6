"""What a first site file understood, in the terms of a bill, and what in it is hard to believe."""

import numpy as np

from gridkeel.readers.source import Files
from gridkeel.site.coverage import recorded
from gridkeel.site.site import Site
from gridkeel.site.starter.balance import Sum
from gridkeel.site.starter.dialogue import Role
from gridkeel.site.starter.found import Found, hours_of
from gridkeel.timeseries.timeline import DAY_S

_HOURS_A_YEAR = 8766
_FEWEST_DAYS = 7  # for a backtest to mean something
_IMPORT_PRICE = "tariff.import_price_per_kwh"
_WORDS: dict[Role, str] = {"load": "used", "pv": "PV", "wind": "wind"}


def figures(site: Site, sums: dict[Role, Sum], roles: dict[Role, list[Found]]) -> list[tuple[str, str]]:
    """Return labelled lines: the energy in and out, the peak and the mean price. They are without the battery."""
    tracks, timeline = recorded(site), site.timeline
    signed = [(signal.sign, tracks[signal.key]) for signal in site.signals() if signal.sign and signal.key in tracks]
    tracks_used = [track for _, track in signed] or list(tracks.values())
    if not tracks_used:
        return []
    span = timeline.span(max(each.start for each in tracks_used), min(each.stop for each in tracks_used))
    if len(span) <= 0:
        return []
    step_h, lines = timeline.step_s / 3600, []
    days = len(span) * step_h / 24
    dates = " to ".join(timeline.iso(step)[:10] for step in (span.start, span.stop - 1))
    lines.append(("period", f"{dates}, {days:,.0f} day{'s' * (round(days) != 1)}" if days >= 1 else dates[:10]))
    grid_kw = np.sum([sign * track.values(span) for sign, track in signed], axis=0) if signed else np.ones(len(span))
    known = np.isfinite(grid_kw)
    taken_kw = np.maximum(np.nan_to_num(grid_kw), 0)
    if signed and known.any():
        hours = known.sum() * step_h
        netted: dict[Role, float] = {"import": taken_kw.sum(), "export": np.maximum(-grid_kw[known], 0).sum()}
        for role, label in (("import", "from the grid"), ("export", "to the grid")):
            is_metered = "import" in roles and role in roles
            amount = _metered(roles[role]) if is_metered else (netted[role] * step_h, hours)  # type: ignore[index]
            lines.append((label, _energy(*amount)))
        for role, each in sums.items() if set(sums) != {"load"} else []:
            covered = max(hours_of(found.power) for _, found in each.terms)
            lines += [(_WORDS[role], _energy(each.mean_kw * covered, covered))] * (each.mean_kw > 0)
        if taken_kw.any():
            when = timeline.iso(span.start + int(taken_kw.argmax()))[:16].replace("T", " ")
            lines.append(("peak", f"{taken_kw.max():,.1f} kW from the grid, over {step_h * 60:g} min from {when}"))
    if _IMPORT_PRICE in site.archive.tracks:
        prices = site.archive.tracks[_IMPORT_PRICE].values(span)
        weights = np.where(np.isfinite(prices), taken_kw if taken_kw.any() else 1, 0)
        if weights.any():
            mean = np.average(np.nan_to_num(prices), weights=weights)
            lines.append(("mean price", f"{mean:.3f} {site.currency} for each kWh from the grid"))
    return lines


def _metered(parts: list[Found]) -> tuple[float, float]:
    return sum(abs(each.power.energy_kwh) for each in parts), max(hours_of(each.power) for each in parts)


def _energy(kwh: float, hours: float) -> str:
    yearly = kwh * _HOURS_A_YEAR / hours
    total = f"{kwh:,.0f} kWh" if abs(kwh) >= 1000 else f"{kwh:.1f} kWh"
    return f"{total}, or {yearly:,.0f} kWh a year" + (" at that rate" if hours < 0.95 * _HOURS_A_YEAR else "")


def doubts(files: Files, sums: dict[Role, Sum]) -> list[str]:
    """Return what an owner should check before trusting a result."""
    found = []
    for each in {id(found): found for total in sums.values() for _, found in total.terms}.values():
        if each.series.is_meter:
            rise = (each.series.values[-1] - each.series.values[0]) * (
                each.series.unit.factor if each.series.unit else 1
            )
            if (lost := rise - each.power.energy_kwh) > 0.01 * rise > 0:
                found.append(
                    f"{each.place}: rose by {rise:,.1f} kWh, of which {lost:,.1f} fall in gaps, and are left out."
                )
    if not sums:
        return found
    main = next(iter(sums.values()))
    first = main.terms[0][1]
    if first.step_s > 3 * 3600:
        found.append(
            f"{first.place}: has a value only every {first.step_s / 3600:g} hours. A battery earns from the changes "
            "within a day, so ask for an export by the hour or finer."
        )
    if (days := (first.series.end_s[-1] - first.series.start_s[0]) / DAY_S) < _FEWEST_DAYS:
        found.append(f"{first.file}: covers only {days * 24:.0f} hours. Savings need some weeks, and best a year.")
    if "load" not in sums:
        return [*found, "no file has a load, so the site only generates."]
    yearly_kwh = abs(first.power.energy_kwh) / hours_of(first.power) * _HOURS_A_YEAR
    if yearly_kwh < 300 or (yearly_kwh > 500_000 and first.source.unit):
        size = "less than a refrigerator and a few lamps" if yearly_kwh < 300 else "as much as over a hundred homes"
        found.append(f"{first.place}: comes to {yearly_kwh:,.0f} kWh a year, {size}. Check its unit and its role.")
    if len(main.terms) > 1 and len(sums) > 1:
        load_kw = files.read(main.source, "kW").values * main.scale
        if (share := np.mean(load_kw < -0.1 * np.abs(load_kw).mean())) > 0.02:
            found.append(
                f"the load comes out negative {share:.0%} of the time. Check that the meter and the generation "
                "are on one clock and in the right units, and that no plant is missing."
            )
    return found
