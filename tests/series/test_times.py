"""Ways to write a time, and the length of the interval that it stands for."""

import pytest

from gridkeel.errors import InputError


@pytest.mark.parametrize(
    "written",
    [
        "2024-06-13T17:00:00+02:00",
        "2024-06-13 15:00Z",
        "2024-06-13T15:00:00.000000000Z",
        "2024-06-13 20:30:00+0530",
        "2024-06-13 17:00:00 +02",
        "2024-06-13 15:00:00 UTC",
        "2024-06-13 17:00 CEST",
        "2024-06-13T17:00+02:00[Europe/Berlin]",
        "2024-06-13 11:00-04:00",
        "2024/6/13 17:00",
        "13.06.2024 17:00 Uhr",
        "13.6.24 17.00",
        "13/06/2024 17h00",
        "6/13/2024 5:00:00 PM",
        "6/13/2024 5 p.m.",
        "13-Jun-2024 17:00",
        "13 juin 2024 17:00",
        "Thursday, June 13, 2024 5:00 PM",
        "Thu, 13 Jun 2024 15:00:00 GMT",
        "Thu Jun 13 2024 17:00:00 GMT+0200 (Central European Summer Time)",
        "2024年6月13日 17:00",
        "20240613T150000Z",
        "202406131700",
        "2024061317",
        "1718290800",
        "1718290800000",
        "1718290800000000000",
        "1718290800.0",
        "45456.708333",
        "13.06.2024 17:00 - 18:00",
        "2024-06-13T15:00Z/2024-06-13T16:00Z",
    ],
)
def test_spellings_of_one_time(read, written):
    assert read(f"time;kW\n{written};1").times == ["2024-06-13 15:00"]


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("date,time", ["2024-06-13,17:00", "2024-06-13,18:00"]),
        ("time,date", ["5:00 PM,2024-06-13", "6:00 PM,2024-06-13"]),
        ("date,time", ["2024-06-13,17:00", ",18:00"]),
        ("date,time", ["20240613,1700", "20240613,1800"]),
        ("date,time", ["45456,0.708333333", "45456,0.75"]),
        ("dato,tid", ["13.06.2024,17.00", "13.06.2024,18.00"]),
        ("date,time", ["2024-06-13,5:00 PM-6:00 PM", "2024-06-13,6:00 PM-7:00 PM"]),
        ("time", ["2024-06-13 17:00:00 +0200 CEST", "2024-06-13 18:00:00 +0200 CEST"]),
        ("date,hours", ["2024-06-13,17-18", "2024-06-13,18-19"]),
        ("Datum,von,bis", ["13.06.2024,17:00,18:00", "13.06.2024,18:00,19:00"]),
        ("date,Hour Ending", ["2024-06-13 00:00:00,18", "2024-06-13 00:00:00,19"]),
        ("date,HourEnding", ["2024-06-13,18:00", "2024-06-13,19:00"]),
        ("date,hour beginning", ["2024-06-13,17", "2024-06-13,18"]),
        ("Year,Month,Day,Hour,Minute", ["2024,6,13,17,0", "2024,6,13,18,0"]),
        ("period", ["2024-06-13 17:00-18:00", "2024-06-13 18:00-19:00"]),
        ("interval_end", ["2024-06-13 18:00", "2024-06-13 19:00"]),
        ("to,from", ["2024-06-13 18:00,2024-06-13 17:00", "2024-06-13 19:00,2024-06-13 18:00"]),
        ("created,time", ["2024-06-14 01:10,2024-06-13 17:00", "2024-06-14 01:11,2024-06-13 18:00"]),
        ("local,time_utc", ["2024-06-13 11:00,2024-06-13 15:00", "2024-06-13 12:00,2024-06-13 16:00"]),
        ("Time Stamp,Time Zone", ["06/13/2024 11:00,EDT", "06/13/2024 12:00,EDT"]),
        ("time (UTC+1)", ["2024-06-13 16:00", "2024-06-13 17:00"]),
        ("time", ["2024-06-13 11:00-04:00", "2024-06-13 12:00-04:00"]),
    ],
)
def test_layouts_of_two_hours(read, header, rows):
    got = read(f"{header},load\n{rows[0]},1.5\n{rows[1]},2.5")
    assert (got.times, got.minutes, got.values) == (["2024-06-13 15:00", "2024-06-13 16:00"], [60, 60], [1.5, 2.5])


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("hour", range(24)),
        ("hour", range(1, 25)),
        ("Periodo", range(1, 97)),
        ("Settlement Period", range(1, 49)),
        ("time", [f"{hour:02}:00" for hour in range(1, 25)]),
        ("time", [f"{hour % 24:02}:00" for hour in range(1, 25)]),
        ("Hour,Interval", [f"{hour},{part}" for hour in range(1, 25) for part in range(1, 5)]),
        ("start time,end time", [f"{hour:02}:00,{hour:02}:59" for hour in range(24)]),
    ],
)
@pytest.mark.parametrize("wide", [False, True])
def test_a_whole_day_however_it_is_counted(read, header, labels, wide):
    if wide:
        names = [str(label) for label in labels] if "," not in header else [f"H{n + 1}" for n in range(len(labels))]
        text = f"date,{','.join(names)},total\n2024-06-13,{','.join(f'{n % 7}.5' for n in range(len(labels)))},99.5"
    else:
        text = f"date,{header},load\n" + "\n".join(f"2024-06-13,{label},{n % 7}.5" for n, label in enumerate(labels))
    got = read(text)
    assert (got.times[0], sum(got.minutes), got.is_unbroken) == ("2024-06-12 22:00", 1440, True)
    assert got.values == [n % 7 + 0.5 for n in range(len(labels))]


def test_a_column_of_any_name_that_counts_through_each_day(read):
    got = read("Datum;Nr;kW\n" + "\n".join(f"{13 + n // 24}.06.2024;{n % 24 + 1};1,5" for n in range(48)))
    assert (got.times[0], got.minutes) == ("2024-06-12 22:00", [60] * 48)


def test_an_intervals_last_second_is_its_end(read):
    assert read("time,v\n2024-06-13 17:14:59,1\n2024-06-13 17:29:59,2").clocks == ["15:00", "15:15"]


def test_a_range_over_noon_is_not_an_offset(read):
    assert read("date,time,v\n2024-06-13,11:30 AM-12:00 PM,1").clocks == ["09:30"]


def test_a_column_for_each_day(read):
    got = read("time,13.06.2024,14.06.2024\n00:00,1,3\n12:00,2,4", timezone="UTC")
    assert (got.times[1:3], got.values) == (["2024-06-13 12:00", "2024-06-14 00:00"], [1, 2, 3, 4])


def test_hours_that_may_count_from_either_end_need_the_key(read):
    text = "date,hour,load\n2024-06-13,7,1.5\n2024-06-13,8,2.5"
    with pytest.raises(InputError, match="`stamp`"):
        read(text)
    assert read(text, stamp="end").clocks == ["04:00", "05:00"]


def test_a_typical_year_is_on_standard_time(read):
    got = read("Month,Day,Hour,pv\n7,1,0,1.5\n7,1,1,2.5", year=2025)
    assert got.times == ["2025-06-30 23:00", "2025-07-01 00:00"]


class TestDayOrMonthFirst:
    def test_one_date_proves_it_for_all(self, read):
        assert read("time,v\n01/02/2024 12:00,1\n01/13/2024 12:00,2").times[0] == "2024-01-02 11:00"

    @pytest.mark.parametrize(("second", "first_day"), [("02/02/2024", "2024-02-01"), ("01/03/2024", "2024-01-02")])
    def test_days_follow_each_other(self, read, second, first_day):
        got = read(f"time,v\n01/02/2024 22:00,1\n01/02/2024 23:00,1\n{second} 00:00,2")
        assert got.times[0] == f"{first_day} 21:00"

    def test_a_lone_day_needs_the_key(self, read):
        text = "time,v\n01/02/2024 12:00,1\n01/02/2024 13:00,2"
        with pytest.raises(InputError, match=r"line 2.*01/02/2024.*`date_order`"):
            read(text)
        assert read(text, date_order="day_first").times[0] == "2024-02-01 11:00"
        american = read(text, timezone="America/New_York")
        assert american.times[0] == "2024-01-02 17:00"
        assert "`date_order`" in american.notes

    def test_days_or_months_need_the_key(self, read):
        with pytest.raises(InputError, match="`date_order`"):
            read("date,v\n01/01/2024,1\n01/02/2024,2\n01/03/2024,2")

    def test_mixed_orders_are_refused(self, read):
        with pytest.raises(InputError, match="is not a time"):
            read("time,v\n13/01/2024 12:00,1\n01/14/2024 12:00,2\n15/01/2024 12:00,2")

    def test_a_spreadsheet_that_swapped_only_the_early_days_is_caught(self, read):
        dates = [f"{day:02}/03/2024" if day > 12 else f"03/{day:02}/2024" for day in range(1, 29)]
        rows = [f"{date} {hour}:00,{hour}" for date in dates for hour in (0, 12)]
        with pytest.raises(InputError, match="seem swapped in '03/02/2024"):
            read("time,v\n" + "\n".join(rows))


class TestSteps:
    @staticmethod
    def text(minutes, blank=()):
        rows = [f"{1718236800 + 60 * minute},{'' if minute in blank else minute % 7}" for minute in minutes]
        return "time,price\n" + "\n".join(rows)

    @pytest.mark.parametrize("hours", [2, 3, 30])
    def test_hours_then_quarter_hours(self, read, hours):
        got = read(self.text([*range(0, hours * 60, 60), *range(hours * 60, hours * 60 + 120, 15)]))
        assert got.minutes == [60] * hours + [15] * 8

    def test_quarter_hours_then_hours_stamped_at_their_ends(self, read):
        got = read(self.text([15, 30, 45, 60, 120, 180, 240]), stamp="end")
        assert (got.clocks[0], got.minutes) == ("00:00", [15] * 4 + [60] * 3)

    @pytest.mark.parametrize("missing", [[60], [60, 180], [300, 420, 540], [60, 120, 180], [1320]])
    def test_missing_rows_and_cells_stay_missing(self, read, missing):
        minutes = range(0, 1440, 60)
        without_rows = read(self.text(minute for minute in minutes if minute not in missing))
        assert without_rows.minutes == read(self.text(minutes, missing)).minutes == [60] * (24 - len(missing))

    def test_a_missing_three_quarters_is_not_an_hour(self, read):
        minutes = [*range(0, 1440, 60), *range(1440, 1560, 15), 1560, *range(1620, 1800, 15)]
        assert read(self.text(minutes)).minutes[24:] == [15] * 21

    def test_a_wobbling_logger_leaves_its_gap(self, read):
        seconds = [0, 301, 599, 902, 1200, 1503, 3000, 3302, 3600]
        got = read("time,v\n" + "\n".join(f"{1718236800 + second},{second % 5}" for second in seconds))
        assert max(got.minutes) < 5.1

    def test_days_are_as_long_as_the_clock_makes_them(self, read):
        got = read("date,kWh\n" + "\n".join(f"2024-10-{day},{50 if day == 27 else 48}" for day in range(24, 31)), "kW")
        assert got.values == [2] * 7

    def test_any_order_and_repeats(self, read):
        got = read(self.text([120, 0, 60, 60, 180, 0]))
        assert (got.clocks, got.values) == (["00:00", "01:00", "02:00", "03:00"], [0, 4, 1, 5])

    def test_whole_days_that_end_at_midnight_are_stamped_at_their_ends(self, read):
        got = read(self.text(range(30, 1441, 30)))
        assert got.clocks[0] == "00:00"
        assert "`stamp`" in got.notes
        assert read(self.text(range(30, 1441, 30)), stamp="start").clocks[0] == "00:30"

    def test_a_day_of_utc_on_a_clock_one_hour_ahead_is_not(self, read):
        rows = [f"2024-01-{1 + hour // 24:02}T{hour % 24:02}:00+01:00,1" for hour in range(1, 25)]
        assert read("time,v\n" + "\n".join(rows)).clocks[0] == "00:00"
