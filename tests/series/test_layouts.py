"""Files whose columns or blocks do not share one set of times, and the advice that their messages give."""

import json
import re

import numpy as np
import pytest

from gridkeel.errors import InputError
from gridkeel.readers.source import Files


def hours(values, day="2024-06-13"):
    return "".join(f"{day}T{hour:02}:00Z,{value}\n" for hour, value in enumerate(values))


def test_an_hourly_column_among_quarter_hours_lasts_an_hour(read):
    rows = [f"2024-06-13T{q // 4:02}:{q % 4 * 15:02}Z,{'-' if q % 4 else q + 2},0.5" for q in range(16)]
    text = "\n".join(["time,hour kWh,quarter kWh", *rows])
    hourly = read(text, "kW", column="hour kWh")
    assert (hourly.minutes, hourly.values) == ([60] * 4, [2, 6, 10, 14])
    assert read(text, "kW", column="quarter kWh").values == [2] * 16


@pytest.mark.parametrize("order", [1, -1])
def test_the_rise_of_a_meter_ends_at_its_reading(read, order):
    rows = hours(["100,", "101,1000", "104,3000", "104,", "106,2000", "111,5000"]).splitlines()
    rises = read("\n".join(["time,reading kWh,used Wh", *rows[::order]]), "kW", column="used Wh")
    assert (rises.clocks[0], rises.values) == ("00:00", [1, 3, 0, 2, 5])


def test_energy_that_the_next_reading_shows_starts_at_its_row(read):
    text = "time,reading kWh,used kWh\n" + hours(["100,1", "101,3", "104,2", "106,5", "111,4"])
    assert read(text, "kW", column="used kWh").clocks[0] == "00:00"


@pytest.mark.parametrize("header", ["time,a kW,,time,b kW", "Load time,a kW,,PV time,b kW"])
def test_tables_side_by_side_keep_their_own_times(read, header):
    rows = [f"2024-06-13T00:{15 * n:02}Z,{n},,2024-06-13T{n:02}:00Z,{10 + n}" for n in range(4)]
    text = "\n".join([header, *rows])
    assert (read(text, column="a kW").minutes, read(text, column="b kW").minutes) == ([15] * 4, [60] * 4)
    assert read(text, sheet="table 2").values == [10, 11, 12, 13]


def test_one_time_on_two_clocks_is_one_table(read):
    rows = [f"2024-06-13T{n:02}:00Z,{n},2024-06-13 {n + 5:02}:00,{10 + n}" for n in range(4)]
    assert read("\n".join(["utc,a kW,local,b kW", *rows]), column="b kW").clocks[0] == "00:00"


def test_tables_below_each_other_are_picked_by_their_titles(read):
    text = f"Taken\ntime,kWh\n{hours([1, 2, 3])}\nFed in\ntime,kWh\n{hours([0, 5, 0])}"
    with pytest.raises(InputError, match="Set `sheet` to one of: Taken, Fed in"):
        read(text)
    assert (read(text, sheet="Taken").values, read(text, sheet="Fed in").values) == ([1, 2, 3], [0, 5, 0])


def test_of_import_export_and_net_the_net_is_read(read):
    text = "".join(f"time,kWh\n{hours(block)}\n" for block in ([1, -5, 2], [1, 0, 3], [0, 5, 1]))
    assert (read(text).values, read(text, sheet="table 3").values) == ([1, -5, 2], [0, 5, 1])


def test_totals_among_finer_rows_are_never_put_into_one_of_them(read):
    rows = [f"2024-06-13T{n:02}:00Z,2024-06-13T{n + 1:02}:00Z,{n},hour" for n in range(1, 5)]
    text = "\n".join(["from,to,kWh,kind", *rows, "2024-06-13T00:00Z,2024-06-14T00:00Z,90,day"])
    with pytest.raises(InputError, match="pick a value of kind: day, hour"):
        read(text)
    assert read(text, where={"kind": "day"}).minutes == [1440]
    unlabelled = read(re.sub(",(hour|day|kind)", "", text))
    assert (unlabelled.values, "is a total of other rows" in unlabelled.notes) == ([1, 2, 3, 4], True)


def test_registers_that_take_turns_add_up_as_the_message_says(read):
    text = "time,day kWh,night kWh\n" + hours([",1", ",2", "3,", "4,"])
    with pytest.raises(InputError, match="set `missing` to zero"):
        read(text, "kW", column="day kWh", plus="night kWh")
    assert read(text, "kW", column="day kWh", plus="night kWh", missing="zero").values == [1, 2, 3, 4]


def test_the_moment_of_the_spring_change_may_be_written_on_the_old_clock(read):
    clocks = ["01:30,1", "01:45,2", "02:00,3", "03:00,", "03:15,4"]
    quarters = read("time,kW\n" + "\n".join(f"2024-03-31 {clock}" for clock in clocks))
    assert (quarters.values, quarters.is_unbroken) == ([1, 2, 3, 4], True)


def test_open_meteo_radiation_is_of_the_hour_before(read):
    columns = dict.fromkeys(["shortwave_radiation", "shortwave_radiation_instant", "temperature_2m"], (1, 2))
    text = json.dumps(
        {"utc_offset_seconds": 0, "hourly": {"time": ["2024-06-13T10:00", "2024-06-13T11:00"], **columns}}
    )
    assert [read(text, column=column).clocks[0] for column in columns] == ["09:00", "10:00", "10:00"]


def test_epw_is_a_typical_year_on_standard_time(read):
    head = ["LOCATION,X,-,-,-,0,50,8,1.0,100", *["COMMENTS 1,"] * 6, "DATA PERIODS,1,1,Data,Sunday,7/1,7/1"]
    rows = [f"1987,7,1,{hour},60,?9,{99.9 if hour == 2 else hour},0,0,0,0,0,0,{10 * hour}" for hour in range(1, 25)]
    text = "\n".join(head + rows)
    sun = read(text, "W/m2", column="Global Horizontal Radiation")
    assert (sun.times[0], sun.values) == ("2023-06-30 23:00", list(range(10, 250, 10)))
    assert read(text, "degC", column="Dry Bulb Temperature").values == [1, *range(3, 25)]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("in;out;kWh\n45446,75;45447,25;1,5", ("in", "out")),
        ("in,out,kWh\n1717430400,1717473600,1.5", ("in", "out")),
        ("day,in,out,kWh\n2024-06-03,18:00,06:00,1.5", (("day", "in"), "out")),
        ("day,in,out,kWh\n45446,0.75,0.25,1.5", (("day", "in"), "out")),
        ("Time zone: UTC\nin,out,energy\n2024-06-03 16:00,2024-06-04 04:00,1500 Wh", ("in", "out")),
    ],
)
def test_a_charging_session_however_it_is_written(tmp_path, text, columns):
    (tmp_path / "log").write_text(text)
    table = Files(tmp_path, "Europe/Berlin", "EUR").table("log")
    assert np.ravel(table.seconds(*columns)).tolist() == [1717430400, 1717473600]
    assert table.quantities(table.names[-1], "kWh").tolist() == [1.5]


def test_a_session_may_end_in_the_second_pass_of_the_repeated_hour(tmp_path):
    (tmp_path / "log").write_text("in,out\n2024-10-27 02:40,2024-10-27 02:10\n")
    arrive_s, depart_s = Files(tmp_path, "Europe/Berlin", "EUR").table("log").seconds("in", "out")
    assert (depart_s - arrive_s).tolist() == [1800]


@pytest.mark.parametrize(
    "reply",
    [
        {"list": [{"dt": 1718272800 + 3600 * n, "temp": n, "dt_txt": f"2024-06-13 1{n}:00:00"} for n in (0, 1)]},
        {"header": {"time_standard": "UTC"}, "parameter": {"T2M": {"2024061310": 0, "2024061311": 1}}},
        {"forecasts": [{"pv_estimate": n, "period_end": f"2024-06-13T1{n + 1}:00:00Z"} for n in (0, 1)]},
    ],
)
def test_weather_services_are_not_read_on_the_sites_clock(read, reply):
    assert read(json.dumps(reply)).clocks == ["10:00", "11:00"]
