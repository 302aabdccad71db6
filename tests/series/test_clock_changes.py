"""Clocks without offsets, against the standard library's conversion of the same instants."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gridkeel.errors import InputError

CHANGES = [
    ("Europe/Berlin", "2024-03-31"),
    ("Europe/Berlin", "2024-10-27"),
    ("Europe/London", "2024-10-27"),
    ("America/New_York", "2024-03-10"),
    ("America/New_York", "2024-11-03"),
    ("Australia/Sydney", "2024-04-07"),
    ("America/Santiago", "2024-04-07"),
]


def instants(zone, date, minutes):
    """From the midnight before the day of the change to the second one after it."""
    midnight = datetime.fromisoformat(date).replace(tzinfo=ZoneInfo(zone))
    first, stop = ((midnight + timedelta(days=days)).astimezone(UTC) for days in (-1, 2))
    step = timedelta(minutes=minutes)
    return [(first + number * step).astimezone(ZoneInfo(zone)) for number in range((stop - first) // step)]


def check(got, starts, minutes):
    assert got.times == [f"{start.astimezone(UTC):%Y-%m-%d %H:%M}" for start in starts]
    assert got.values == list(range(len(starts)))
    assert set(got.minutes) == {minutes}


def true_end(start, step):
    return (start.astimezone(UTC) + step).astimezone(start.tzinfo)


LAYOUTS = {
    "start": ("time", lambda start, step: f"{start:%Y-%m-%d %H:%M}"),
    "end": ("end", lambda start, step: f"{true_end(start, step):%Y-%m-%d %H:%M}"),
    "end on the interval's clock": ("end", lambda start, step: f"{start + step:%Y-%m-%d %H:%M}"),
    "range": ("time", lambda start, step: f"{start:%d.%m.%Y %H:%M} - {true_end(start, step):%d.%m.%Y %H:%M}"),
    "clocks": ("date,from,to", lambda start, step: f"{start:%Y-%m-%d,%H:%M},{true_end(start, step):%H:%M}"),
}


@pytest.mark.parametrize(("zone", "date"), CHANGES)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_both_changes_in_either_order(read, zone, date, minutes, layout):
    starts, (header, write) = instants(zone, date, minutes), LAYOUTS[layout]
    rows = [f"{write(start, timedelta(minutes=minutes))},{number}" for number, start in enumerate(starts)]
    for ordered in (rows, rows[::-1], rows + rows[5:]):
        check(read("\n".join([f"{header},kW", *ordered]), timezone=zone), starts, minutes)


def test_a_repeated_hour_sorted_by_the_clock(read):
    starts = instants("Europe/Berlin", "2024-10-27", 15)
    rows = sorted((f"{start:%Y-%m-%d %H:%M},{n}" for n, start in enumerate(starts)), key=lambda row: row[:16])
    check(read("\n".join(["time,kW", *rows])), starts, 15)


@pytest.mark.parametrize(("zone", "date"), CHANGES[:5])
@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize("wide", [False, True])
def test_periods_numbered_straight_through_the_day(read, zone, date, minutes, wide):
    starts, days = instants(zone, date, minutes), {}
    for number, start in enumerate(starts):
        days.setdefault(start.date(), []).append(str(number))
    if wide:
        header = ",".join(["date", *map(str, range(1, 25 * 60 // minutes + 1))])
        rows = [f"{day},{','.join(values)}" for day, values in days.items()]
    else:
        header = "date,period,kW"
        rows = [f"{day},{n},{value}" for day, values in days.items() for n, value in enumerate(values, 1)]
    check(read("\n".join([header, *rows]), timezone=zone), starts, minutes)


@pytest.mark.parametrize("date", ["2024-03-10", "2024-11-03"])
@pytest.mark.parametrize("repeat", ["02X,N", "2,Y", "2,N", "25,N"])
def test_hours_ending_by_the_clock(read, date, repeat):
    starts = instants("America/New_York", date, 60)
    rows = [f"{at:%m/%d/%Y},{repeat if at.fold else f'{at.hour + 1},N'},{n}" for n, at in enumerate(starts)]
    check(read("\n".join(["Date,Hour Ending,DSTFlag,kW", *rows]), timezone="America/New_York"), starts, 60)


@pytest.mark.parametrize("hours", [(0, 1, 2, 4), (0, 2, 3, 4)])
def test_a_label_in_the_skipped_hour_fills_the_vacant_one(read, hours):
    got = read("time,v\n" + "\n".join(f"2024-03-31 0{hour}:00,{n}" for n, hour in enumerate(hours)))
    assert (got.clocks, got.values) == (["23:00", "00:00", "01:00", "02:00"], [0, 1, 2, 3])


@pytest.mark.parametrize("filler", ["", "0"])
def test_a_filler_in_the_skipped_hour_is_dropped(read, filler):
    got = read(f"time,v\n2024-03-31 01:00,1\n2024-03-31 02:00,{filler}\n2024-03-31 03:00,3")
    assert (got.clocks, got.values) == (["00:00", "01:00"], [1, 3])


def test_a_clock_without_summer_time_shows_in_spring_and_autumn(read):
    spring = "time,v\n2024-03-31 01:00,1\n2024-03-31 02:00,2\n2024-03-31 03:00,3"
    with pytest.raises(InputError, match=r"line 3.*does not exist.*`timezone` to UTC\+01:00"):
        read(spring)
    assert read(spring, timezone="UTC+01:00").clocks == ["00:00", "01:00", "02:00"]
    assert "UTC+01:00" in read(spring.replace("03-31", "10-27")).notes


def test_a_clock_with_summer_time_is_not_read_as_utc(read):
    with pytest.raises(InputError, match="`timezone` if the clocks go back"):
        read("time,v\n2024-10-27 01:00,1\n2024-10-27 02:00,2\n2024-10-27 02:00,3", timezone="UTC")


def test_a_zone_in_the_header_outranks_the_key(read):
    got = read("HourUTC,v\n2024-06-13 15:00,1\n2024-06-13 16:00,1", timezone="Europe/Copenhagen")
    assert got.clocks[0] == "15:00"
    assert "`timezone` is not used" in got.notes
