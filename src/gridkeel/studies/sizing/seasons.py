"""Which seasons a period lacks."""

from importlib.resources import files

import numpy as np

from gridkeel.timeseries.timeline import Span

_MONTHS = ("December to February", "March to May", "June to August", "September to November")
_NORTHERN = ("winter", "spring", "summer", "autumn")
_WHOLE_DAYS, _SOME_DAYS = 83, 7  # of a season's 91


def seasons_warning(span: Span) -> list[str]:
    """Return a warning that names the missing seasons, if the period is shorter than a year."""
    per_day = span.timeline.steps_per_day
    if len(span) >= 364 * per_day:
        return []
    season = span.index().tz_convert(span.timeline.zone_name).month.to_numpy() % 12 // 3
    days = np.bincount(season, minlength=4) / per_day
    names = np.roll(_NORTHERN, 2 * _is_southern(span.timeline.zone_name))
    missing = [
        f"{'part of ' * bool(covered >= _SOME_DAYS)}{name} ({months})"
        for name, months, covered in zip(names, _MONTHS, days, strict=True)
        if covered < _WHOLE_DAYS or covered == days.min()
    ]
    return [
        f"The year is scaled up from {len(span) / per_day:,.0f} days, which lack {', '.join(missing)}. "
        "Seasons differ: use a whole year before you buy."
    ]


def _is_southern(zone: str) -> bool:
    rows = (line.split("\t") for line in files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines())
    return any(row[2:3] == [zone] and row[1].startswith("-") for row in rows)
