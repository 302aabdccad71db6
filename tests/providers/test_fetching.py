"""When services are called, what is kept, and what happens when they fail."""

import json
import logging
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from mock_services import at, awattar, iso, open_meteo
from pytest import approx
from sites import battery

import gridkeel
from gridkeel.providers import cache, transport
from gridkeel.providers.provider import PROVIDERS
from gridkeel.providers.refresh import query_of

IMPORT, PV = "tariff.import_price_per_kwh", "assets.roof.forecast_kw"
GHI = "assets.roof.from_weather.ghi_w_per_m2"
AWATTAR = {"provider": "awattar", "country": "DE"}
SOLCAST = {"provider": "solcast", "site": "a", "key_env": "THE_KEY"}


@pytest.fixture
def written(tmp_path, site_with):
    def write(key=IMPORT, **series):
        site = site_with(key, **(series or AWATTAR))
        site["assets"]["battery"] = battery()
        (tmp_path / "site.yaml").write_text(json.dumps(site))
        return tmp_path / "site.yaml"

    return write


def solcast(kw, first=10):
    entries = [{"period_end": iso(first + n + 1), "period": "PT60M", "pv_estimate": kw} for n in range(24)]
    return {"forecasts": entries}


def test_one_line_serves_a_plan_and_a_backtest_and_nothing_is_asked_twice(service, cli, written):
    service.answer, site = awattar(), written()
    plan = cli("plan", site, "--json").json
    assert (plan["time"][0], plan["expected_cost"] > 0) == (iso(10).replace("Z", "+00:00"), True)
    assert "Prices from aWATTar." in plan["notes"]
    period = "--from", "2023-01-02", "--to", "2023-01-03", "--policies", "idle,controller", "--json"
    costs = cli("backtest", site, *period).json["policies"]
    assert costs["idle"]["cost"] == approx(sum(range(100, 124)) / 1000)
    assert len(service.heard) == 3
    assert cli("plan", site, "--json").json["expected_cost"] == plan["expected_cost"]
    assert cli("backtest", site, *period, "--offline").json["policies"]["idle"] == costs["idle"]
    assert len(service.heard) == 3


def test_loading_a_site_and_working_offline_call_nobody(service, cli, written, tmp_path):
    gridkeel.load_site(site := written())
    assert "--offline fetches nothing" in str(cli("plan", site, "--offline", "--json").json["notes"])
    ran = cli("backtest", site, "--offline", "--from", "2023-01-02", "--to", "2023-01-03")
    assert ran.code == 2 and "has nothing from its provider" in ran.err
    assert not service.heard and not (tmp_path / "cache").exists()


def test_prices_are_asked_for_only_while_they_are_overdue(service, known, clock):
    for clock.hours, until, calls in [
        (10, 22, 2),
        (11.9, 22, 2),
        (12, 22, 3),
        (12.1, 22, 3),
        (12.3, 46, 4),
        (20, 46, 4),
    ]:
        service.answer = awattar(until=until)
        known(IMPORT, 10, 11, **AWATTAR)
        assert len(service.heard) == calls


def test_the_past_is_replayed_as_it_was_known(service, known, clock, monkeypatch):
    for clock.hours, kw in ((10.1, 1), (13.5, 2), (17, 3)):
        service.answer = solcast(kw)
        assert known(PV, 20, 21, **SOLCAST) == [kw]
    clock.hours = 100
    monkeypatch.setenv("GRIDKEEL_OFFLINE", "1")
    monkeypatch.delenv("THE_KEY")
    found = [known(PV, 20, 21, when=hour, **SOLCAST)[0] for hour in (10, 11, 13, 14, 17)]
    assert found == approx([np.nan, 1, 1, 2, 3], nan_ok=True)


def test_roofs_share_a_quota_that_outlasts_restarts(service, known, clock):
    service.answer, calls = solcast(1), []
    for clock.hours in np.arange(0, 72, 1.5):
        for roof in "abc":
            before = len(service.heard)
            known(PV, 20, 21, **SOLCAST | {"site": roof})
            calls += [(clock.hours, roof)] * (len(service.heard) - before)
    assert max(sum(start <= hour < start + 24 for hour, _ in calls) for start in range(72)) <= 10
    assert min(sum(roof == own for _, own in calls) for roof in "abc") >= 7


def test_a_service_that_is_down_leaves_its_last_reply_and_then_our_own_forecast(service, cli, written, clock):
    service.answer, site = awattar(until=22), written()
    cli("plan", site)
    service.answer, clock.hours = (503, "<html>"), 20
    notes = cli("plan", site, "--json").json["notes"]
    assert "aWATTar answers HTTP 503. What it said before is used, and the rest is forecast." in notes[0]
    plan = gridkeel.plan(gridkeel.load_site(site))
    assert plan.model.scenario_set.paths[IMPORT].mean(axis=0) == approx([0.120, 0.121, 0.122, 0.123], abs=2e-3)


def test_each_refusal_doubles_the_wait(service, known, clock):
    service.answer, minutes = (500, ""), []
    for minute in range(20):
        clock.hours, before = 10 + minute / 60, len(service.heard)
        known(IMPORT, 10, 11, **AWATTAR)
        minutes += [minute] * (len(service.heard) - before)
    assert minutes == [0, 1, 3, 7, 15]


@pytest.mark.parametrize("retry_after", ["7200", "Mon, 03 Jun 2024 12:06:00 GMT"])
def test_retry_after_holds_for_every_question_to_the_service(service, known, clock, retry_after):
    service.answer = 429, "", {"Retry-After": retry_after}
    for clock.hours, when, calls in ((10.1, None, 1), (12, -2000, 1), (12.2, None, 2)):
        known(IMPORT, 10, 11, when, **AWATTAR)
        assert len(service.heard) == calls


@pytest.mark.parametrize(
    "answer",
    [
        "",
        "<html>maintenance</html>",
        "[" * 100_000,
        b"\xff\xfe\x00",
        (204, ""),
        (200, '{"data": [', {"Content-Length": "99"}),
        (200, "plain", {"Content-Encoding": "gzip"}),
        (429, "", {"Retry-After": "9" * 5000}),
        {"data": None},
        {"data": [{"start_timestamp": 0, "end_timestamp": 1e300, "marketprice": 1}]},
        {"data": [{"start_timestamp": at(10) * 1000, "end_timestamp": at(11) * 1000, "marketprice": 1e300}]},
        {"data": [{"start_timestamp": at(10) * 1000, "end_timestamp": at(11) * 1000, "marketprice": "dear"}]},
    ],
    ids=range(12),
)
def test_a_reply_that_makes_no_sense_is_a_note(service, cli, written, answer):
    service.answer = answer
    assert f"{IMPORT}: aWATTar " in cli("plan", written(), "--json").json["notes"][0]


def test_a_reply_is_capped_in_size_and_time(service, cli, written, monkeypatch, clock):
    monkeypatch.setattr(transport, "MOST_BYTES", 1_000_000)
    service.answer = lambda _: (b" " * 100_000 for _ in range(50))
    assert "a reply of over 1 MB" in cli("plan", written(), "--json").json["notes"][0]
    monkeypatch.setattr(transport, "LONGEST_S", 0.2)
    over, clock.hours = threading.Event(), 11
    service.answer = lambda _: iter(lambda: None if over.wait(0.02) else b" ", None)
    assert "no whole reply within 0.2 s" in cli("plan", written(), "--json").json["notes"][0]
    over.set()


@pytest.mark.parametrize("status", [302, 400, 401, 500])
def test_a_key_reaches_no_message_log_or_file(service, cli, written, tmp_path, caplog, status):
    caplog.set_level(logging.DEBUG)
    said = {"message": "no such key: open/sesame or open%2Fsesame"}
    service.answer = status, said, {"Location": f"{service.url}/moved"}
    ran = cli("plan", written(PV, **SOLCAST), "--html", tmp_path / "plan.html")
    assert (ran.code, len(service.heard)) == (0 if status == 500 else 2, 1)
    assert f"HTTP {status}" in ran.out + ran.err
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert "sesame" not in ran.out + ran.err + caplog.text and b"sesame" not in stored


def test_a_corrected_key_is_tried_at_once(service, cli, written, monkeypatch):
    service.answer = lambda request: solcast(2) if request.query["api_key"] == "right" else (401, "")
    assert "refuses the key in THE_KEY" in cli("plan", site := written(PV, **SOLCAST)).err
    monkeypatch.setenv("THE_KEY", "right")
    assert cli("plan", site, "--json").json["assets"]["roof"]["power_kw"] == [-2] * 4


@pytest.mark.parametrize(
    ("key", "series", "said"),
    [
        (IMPORT, {"provider": "awatar"}, "Did you mean 'awattar'?"),
        (IMPORT, {"provider": "awattar"}, "country: is missing"),
        (IMPORT, AWATTAR | {"contry": "DE"}, "Did you mean 'country'?"),
        (IMPORT, {"provider": "entsoe", "zone": "DE"}, "is no bidding zone"),
        (IMPORT, {"provider": "entsoe", "zone": "NL", "key_env": "UNSET_KEY"}, "UNSET_KEY is not set"),
        (IMPORT, {"provider": "entsoe", "zone": "NL", "key_env": "sesame"}, "name of an environment variable"),
        (PV, {"provider": "open_meteo"}, "latitude: is missing"),
        (PV, {"provider": "open_meteo", "latitude": 1, "longitude": 2}, "give it under `from_weather`"),
        (GHI, {"provider": "open_meteo", "variable": "temperature"}, "needs W/m2"),
        (GHI, {"provider": "open_meteo", "variable": "gih"}, "Did you mean 'ghi'?"),
    ],
)
def test_a_wrong_line_is_refused_before_any_call(service, cli, written, key, series, said):
    ran = cli("plan", written(key, **series))
    assert ran.code == 2 and said in ran.err and key in ran.err and "sesame" not in ran.err
    assert not service.heard


def test_fetched_weather_reaches_the_plan_through_the_panels(service, site_with):
    service.answer = open_meteo(lambda name, hour: 500 if "radiation" in name else 0)
    keys = site_with(GHI, provider="open_meteo")
    fetched = gridkeel.plan(gridkeel.load_site(keys))
    keys["assets"]["roof"]["from_weather"]["ghi_w_per_m2"] = 500
    given = gridkeel.plan(gridkeel.load_site(keys))
    assert fetched.assets["roof"]["power_kw"] == approx(given.assets["roof"]["power_kw"])
    assert "Weather data by Open-Meteo.com, under CC BY 4.0." in fetched.notes


def test_a_communitys_members_fetch_too_and_share_the_reply(service, cli, written, tmp_path):
    service.answer = solcast(3)
    written(PV, **SOLCAST)
    (tmp_path / "street.yaml").write_text("members: {a: site.yaml, b: site.yaml}")
    plan = cli("plan", tmp_path / "street.yaml", "--workers", "1", "--json").json
    assert "PV forecast by Solcast." in plan["notes"] and "does not cover" not in str(plan["notes"])
    assert len(service.heard) == 1


def test_the_cache_stays_within_its_size_and_keeps_the_newest(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 50_000)
    random = np.random.default_rng(0)
    with cache.opened_cache(tmp_path / "kept.db") as kept:
        for hour in range(100):
            rows = np.c_[np.full((300, 2), [at(hour), at(hour + 1)]), random.random(300), np.full(300, at(hour))]
            kept.add("query", {"power": rows}, at(hour), None)
        assert len(kept.rows("query", "power", at(99), at(100))) == 300
    assert (tmp_path / "kept.db").stat().st_size < 120_000


def test_a_cache_of_format_1_opens(tmp_path):
    query = query_of("awattar", PROVIDERS.get("awattar")(country="DE"))
    with cache.opened_cache(Path(shutil.copy(Path(__file__).with_name("format-1.db"), tmp_path))) as kept:
        assert kept.rows(query, "price", at(0), at(1)).tolist() == [[at(0), at(1), 0.1, at(-12)]]
        assert (kept.query(query).currency, kept.wait("awattar").reason) == ("EUR", "is busy")
        assert kept.calls("awattar", 0) == [at(10)]


def test_a_damaged_or_newer_cache_is_refused_and_left_alone(cli, written, tmp_path):
    (path := tmp_path / "cache" / "providers.db").parent.mkdir()
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 2")
    assert "has format 2" in cli("plan", written()).err
    path.write_text("damaged" * 99)
    assert "Move it away if it is damaged" in cli("plan", written()).err
    assert path.read_text() == "damaged" * 99


def test_another_package_can_add_a_provider(service, known, monkeypatch):
    class Meter(gridkeel.Provider):
        title, url = "Meter", "http://127.0.0.1"
        variables: ClassVar = {"price": "currency/kWh"}

        def latest(self, client, stop_s):
            return gridkeel.Reply({"price": client.get_json(self.address)})

    monkeypatch.setitem(PROVIDERS._kinds, "meter", Meter)
    service.answer = [[at(10), at(12), 0.5]]
    assert known(IMPORT, 10, 12, provider="meter") == [0.5, 0.5]
