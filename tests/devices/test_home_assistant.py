"""The shapes in which Home Assistant's integrations and versions say things, which one instance cannot all show."""

from contextlib import nullcontext
from datetime import datetime
from math import isnan
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from device_bench import battery, site, site_data
from device_home_assistant import synthetic_history
from pytest import approx
from ruamel.yaml import YAML

import gridkeel
from gridkeel.errors import InputError
from gridkeel.live.devices.driver import Garbage, Silent
from gridkeel.live.home_assistant.automation import heartbeat_entity
from gridkeel.live.home_assistant.readings import value_of
from gridkeel.live.home_assistant.service_data import fitted
from gridkeel.model.devices.home_assistant import EntityTerm, ServiceCall
from gridkeel.providers.home_assistant.attributes import intervals_in, series_attributes
from gridkeel.providers.home_assistant.statistics import counter_power, finest
from gridkeel.providers.provider import Refusal
from gridkeel.providers.services.home_assistant import HomeAssistantSeries
from gridkeel.site.starter.home_assistant import draft_site_from
from gridkeel.site.yaml_text import parse_yaml

ZONE, HOUR, URL = ZoneInfo("Europe/Amsterdam"), 3600, "http://127.0.0.1:8123"
MIDNIGHT = datetime(2027, 1, 12, tzinfo=ZONE).timestamp()
CONFIG = {"unit_system": {"temperature": "°F"}, "time_zone": ZONE.key, "currency": "EUR", "location_name": "a: [b"}
TIMES = ["2027-01-12T00:00:00+01:00", "2027-01-12T00:30:00+01:00", "2027-01-12T01:00:00+01:00"]


def state(value, unit=None, **attributes):
    return {"state": value, "attributes": attributes | {"unit_of_measurement": unit}}


def read(name, found, **keys):
    return value_of(name, EntityTerm(entity="sensor.a", **keys), found, CONFIG)


@pytest.mark.parametrize(
    ("name", "found", "keys", "value"),
    [
        ("power_kw", state("1500", "W"), {"scale": -1}, -1.5),
        ("power_kw", state("1.5"), {"unit": "kW"}, 1.5),
        ("power_kw", state("unavailable", "W"), {"if_unavailable": 0}, 0),
        ("soc", state("unknown", "%"), {"if_unavailable": "skip"}, None),
        ("soc", state("42", "%"), {}, 0.42),
        ("temperature_c", state("heat", current_temperature=68), {"attribute": "current_temperature"}, 20),
        ("plugged", state("on"), {}, 1),
        ("plugged", state("Disconnected"), {"one_of": ["Charging", "Paused"]}, 0),
        ("departure_s", state("2027-01-12 07:00:00"), {}, MIDNIGHT + 7 * HOUR),
    ],
)
def test_readings_are_converted_from_the_entitys_unit(name, found, keys, value):
    assert read(name, found, **keys) == approx(value)


@pytest.mark.parametrize(
    ("found", "fault", "words"),
    [
        (None, Silent, "has no entity sensor.a"),
        (state("unknown", "W"), Silent, "is unknown"),
        (state("5"), Garbage, "names no unit"),
        (state("5", "kWh"), Garbage, "is in kWh"),
        (state("Charging"), Garbage, "no number"),
    ],
)
def test_no_reading_is_guessed(found, fault, words):
    with pytest.raises(fault, match=words):
        read("power_kw", found)


@pytest.mark.parametrize(
    ("written", "given", "entity", "sent"),
    [
        ("$watts", 2570, state("0", "kW", step=0.1), 2.5),
        ("$kilowatts", 2.57, state("0", "W", step=100, max=2000), 2000),
        ("-$watts", "-2570", state("0", "W", step=100), -2500),
        (0, 0, state("5", "W", min=100), 0),  # what the owner wrote stays
    ],
)
def test_a_number_is_fitted_to_its_entity(written, given, entity, sent):
    call = ServiceCall(service="number.set_value", entity="number.a", data={"value": written})
    assert fitted(call, {"value": given}, entity) == {"value": sent}


@pytest.mark.parametrize(
    ("written", "unit"),
    [
        ([{"start": TIMES[0], "end": TIMES[1], "value": 1}, {"start": TIMES[1], "end": TIMES[2], "value": 2}], None),
        ([{"startsAt": TIMES[0], "total": 1}, {"startsAt": TIMES[1], "total": 2}], None),
        ([{"period_start": TIMES[0], "pv_estimate": 1}, {"period_start": TIMES[1], "pv_estimate": 2}], "kW"),
        ({TIMES[0][:19]: 1, TIMES[1][:19]: "2"}, None),
        ([1, 2] * 24, None),
    ],
)
def test_series_in_attributes(written, unit):
    rows, implied = intervals_in("today", written, None, ZONE, MIDNIGHT + 5)
    assert (rows[:2], implied) == ([(MIDNIGHT, MIDNIGHT + 1800, 1), (MIDNIGHT + 1800, MIDNIGHT + HOUR, 2)], unit)


def test_a_days_numbers_fill_the_day_on_which_clocks_change():
    saturday = datetime(2027, 3, 27, 15, tzinfo=ZONE).timestamp()
    rows, _ = intervals_in("tomorrow", list(range(23)), None, ZONE, saturday)
    assert rows[2] == (datetime(2027, 3, 28, 3, tzinfo=ZONE).timestamp(), rows[3][0], 2)
    with pytest.raises(ValueError, match="do not make up the day"):
        intervals_in("tomorrow", list(range(24)), None, ZONE, saturday)


def test_the_attributes_with_a_series_are_found():
    timed = [{"start": TIMES[0], "end": TIMES[1], "value": 1}]
    attributes = {
        "today": [1] * 24,
        "tomorrow": [],
        "raw_today": timed,
        "raw_tomorrow": None,
        "areas": ["NL"],
        "max": 1,
    }
    assert series_attributes(attributes, ZONE, MIDNIGHT) == ["raw_today", "raw_tomorrow"]


def test_a_counters_gaps():
    def power(changes):
        return {
            at / HOUR: kw for at, kw in counter_power({HOUR * at: kwh for at, kwh in changes.items()}, HOUR).items()
        }

    assert power({0: 1, 1: 2, 4: 0.1}) == {0: 1, 1: 2, 2: 0, 3: 0, 4: 0.1}  # PV asleep
    assert power({0: 1, 1: 2, 4: 6}) == {0: 1, 1: 2, 2: 2, 3: 2, 4: 2}  # Home Assistant was down
    assert [at for at, kw in power({0: 1, 1: 2, 50: 90, 51: 1}).items() if not isnan(kw)] == [0, 1, 51]


def test_five_minute_rows_stand_in_for_the_hours_that_they_make_up():
    shorts = {at: 1.0 + 2 * (at % 600 > 0) for at in range(1800, 2 * HOUR + 600, 300)}
    rows = finest({0: 5.0, HOUR: 2.0}, shorts)
    assert (len(rows), rows[0], rows[2], rows[-1]) == (15, (0, HOUR, 5), (3900, 4200, 3), (7500, 7800, 3))


def test_forecasts_of_several_entities_are_joined_and_added(monkeypatch):
    def forecast(*times):
        return state("20", "kWh", detailed=[{"period_start": at, "pv_estimate10": 1.5} for at in times])

    states = {"sensor.east": forecast(*TIMES[:2]), "sensor.west": forecast(*TIMES[1:])}
    talk = SimpleNamespace(config=CONFIG, states=states)
    monkeypatch.setattr("gridkeel.providers.services.home_assistant.session", lambda *_: nullcontext(talk))
    keys, client = {"base_url": URL, "entity": list(states), "attributes": "detailed"}, SimpleNamespace(now_s=MIDNIGHT)
    reply = HomeAssistantSeries(field="pv_estimate10", **keys).latest(client, MIDNIGHT + HOUR)
    assert [row[2] for row in reply.rows["power"]] == [1.5, 3, 1.5]
    with pytest.raises(Refusal, match="`field` must name the value"):
        HomeAssistantSeries(**keys).latest(client, MIDNIGHT + HOUR)


def test_init_from_a_newer_dashboard_with_a_sensor_for_each_direction(monkeypatch):
    past = synthetic_history()
    taken, given = np.maximum(past["grid"], 0), np.maximum(-past["grid"], 0)
    counters = {"sensor.low": taken / 4, "sensor.high": 3 * taken / 4, "sensor.out": given, "sensor.pv": past["pv"]}
    sensors = {"sensor.taking": taken, "sensor.giving": given, "sensor.house": past["load"]}
    grid = {
        "type": "grid",
        "stat_energy_from": "sensor.low",
        "stat_energy_to": "sensor.out",
        "number_energy_price": 0.2,
    }
    answers = {
        "energy/get_prefs": {
            "energy_sources": [
                grid | {"number_energy_price_export": 0},
                {"type": "grid", "stat_energy_from": "sensor.high", "stat_energy_to": None, "number_energy_price": 0.3},
                {"type": "solar", "stat_energy_from": "sensor.pv", "stat_rate": "sensor.sun"},
                {"type": "gas", "stat_energy_from": "sensor.gas"},
            ]
        },
        "recorder/list_statistic_ids": [
            *({"statistic_id": id, "has_sum": True, "unit_class": "energy"} for id in counters),
            *({"statistic_id": id, "mean_type": 1, "unit_class": "power"} for id in sensors),
        ],
        "recorder/statistics_during_period": {
            id: [
                {"start": 1000 * at, "mean": kw, "change": kw} for at, kw in zip(past["starts_s"], values, strict=True)
            ]
            for id, values in (counters | sensors).items()
        },
    }
    talk = SimpleNamespace(config=CONFIG, states=sensors, ask=lambda command, **_: answers[command])
    monkeypatch.setattr("gridkeel.site.starter.home_assistant.session", lambda *_: nullcontext(talk))
    starter = draft_site_from(URL)
    data = parse_yaml(starter.text, "site")[0]
    assert gridkeel.load_site(data).name == "a: [b"
    assert data["assets"]["building"]["measured_kw"]["entity"] == ["sensor.low", "sensor.high", "sensor.pv"]
    plus = [{"entity": "sensor.giving", "scale": -1}]
    assert data["grid"]["device"]["read"]["power_kw"] == {"entity": "sensor.taking", "plus": plus}
    assert data["assets"]["roof"]["device"]["read"]["power_kw"] == {"entity": "sensor.sun", "scale": -1}
    assert data["tariff"] == {"import_price_per_kwh": 0.2, "export_price_per_kwh": 0}
    assert "the dashboard has several" in starter.text


def test_an_owners_text_stays_text_in_an_automation(cli, tmp_path):
    calls = [
        {"service": "select.select_option", "entity": "select.a", "data": {"option": text}}
        for text in ("off", "{{ a }}")
    ]
    device = {"type": "home_assistant", "read": {"soc": "sensor.a"}, "modes": {"auto": calls}}
    YAML().dump(site_data(**{"Büro 1": battery(device)}), path := tmp_path / "site.yaml")
    (automation,) = YAML().load(f"%YAML 1.1\n---\n{cli('automations', path).out}")
    assert [step["data"]["option"] for step in automation["action"][1:]] == ["off", "{{ '{' }}{ a }}"]
    assert automation["trigger"][0]["entity_id"] == heartbeat_entity("Büro 1") != heartbeat_entity("Büro_1")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"read": {"soc": "../config"}}, "must be an entity's id"),
        ({"turn_on": [{"service": "switch.turn_on"}]}, "turn_off: is missing"),
        ({"modes": {"auto": [{"service": "stop"}]}}, "must be a service"),
    ],
)
def test_mistakes_in_a_device(keys, words):
    with pytest.raises(InputError, match=words):
        site(store=battery({"type": "home_assistant", "read": {"soc": "sensor.a"}} | keys))


def test_init_says_what_is_wrong_with_the_address(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("HOME_ASSISTANT_TOKEN", raising=False)
    for address, words in [("127.0.0.1:8123", "must be Home Assistant's address"), (URL, "TOKEN is not set")]:
        ran = cli("init", "--home-assistant", address, "-o", tmp_path / "site.yaml")
        assert (ran.code, words in ran.err) == (2, True)
