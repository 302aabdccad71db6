"""Whatever series is sent values, or takes them from a provider, they reach the next plan."""

import time

import pytest
from live_rig import rigged, shop, until
from mock_services import awattar, iso, mock_service, open_meteo
from pytest import approx
from sites import listed

import gridkeel
from gridkeel.live.devices.background import running

pytestmark = pytest.mark.anyio
PANELS = {"peak_kw": 5, "latitude": 48, "longitude": 8}
NOON = iso(12)
GHI = "assets.roof.from_weather.ghi_w_per_m2"


def with_roof(feeds=(), **roof):
    return shop(assets={"roof": {"type": "pv"} | roof}, live={"feeds": {key: {} for key in feeds}})


def modelled_kw(**weather):
    site = gridkeel.load_site(with_roof(from_weather=PANELS | weather))
    return approx(gridkeel.plan(site, NOON).to_json()["assets"]["roof"]["power_kw"], abs=1e-3)


async def planned(rig, name="roof"):
    await rig.round()
    return rig.service.planning.published.json["assets"][name]["power_kw"]


async def send(rig, key, value, steps=16):
    reply = await rig.api.put(f"series/{key}", json=listed(*[value] * steps, start=NOON))
    assert reply.status_code == 200, reply.text


@pytest.mark.parametrize("feeds", [[], [GHI]])
@pytest.mark.parametrize("written", [{}, {"ghi_w_per_m2": 100}, {"ghi_w_per_m2": listed(*[100] * 96)}])
async def test_weather_that_is_sent_reaches_the_plan_and_outlasts_a_restart(tmp_path, written, feeds):
    site = with_roof(feeds, from_weather=PANELS | written)
    async with rigged(tmp_path, site, minutes=720, http=True) as rig:
        await send(rig, GHI, 600)
        assert await planned(rig) == modelled_kw(ghi_w_per_m2=600)
    async with rigged(tmp_path, site, minutes=720, http=True) as rig:
        assert await planned(rig) == modelled_kw(ghi_w_per_m2=600)
        await send(rig, "assets.roof.from_weather.outdoor_c", 40)
        assert await planned(rig) == modelled_kw(ghi_w_per_m2=600, outdoor_c=40)


@pytest.mark.parametrize("feeds", [{}, {"assets.shop.forecast_kw": {}}])
async def test_a_forecast_needs_no_placeholder_and_gives_way_when_it_ends(tmp_path, feeds):
    site = shop(live={"feeds": feeds})
    async with rigged(tmp_path, site, minutes=720, http=True) as rig:
        assert await planned(rig, "shop") == approx([4] * 16)
        assert "forecast_kw" not in str(rig.service.planning.published.json["notes"])
        await send(rig, "assets.shop.forecast_kw", 9, steps=2)
        assert await planned(rig, "shop") == approx([9, 9, *[4] * 14])
    async with rigged(tmp_path, site, minutes=720) as rig:
        assert await planned(rig, "shop") == approx([9, 9, *[4] * 14])
        await rig.run(30)
        assert await planned(rig, "shop") == approx([4] * 16)


async def test_a_position_that_is_sent_is_held(tmp_path):
    market = {"day_ahead_price_per_kwh": 0.1, "real_time_price_per_kwh": 0.2, "position_kw": listed(1, 1)}
    site = {key: value for key, value in shop(market=market).items() if key != "tariff"}
    async with rigged(tmp_path, site, minutes=720, http=True) as rig:
        before = rig.service.planning.published.json["expected_cost"]
        await send(rig, "market.position_kw", 3)
        await rig.round()
        assert rig.service.planning.published.json["expected_cost"] == approx(before - 3 * 4 * (0.2 - 0.1))


async def test_a_file_of_runs_is_read_again_and_a_run_waits_for_its_time(tmp_path):
    def write(*runs):
        rows = [f"{iso(issued)},{iso(hour)},{kw}" for issued, kw in runs for hour in range(12, 20)]
        (tmp_path / "runs.csv").write_text("\n".join(["issued,time,kw", *rows]))

    write((6, 1))
    site = with_roof(forecast_kw={"file": str(tmp_path / "runs.csv"), "issued": "issued"})
    async with rigged(tmp_path, site, minutes=720) as rig:
        write((11, 2), (12.25, 3))
        for minutes, kw in ((0, 2), (15, 3)):
            await rig.run(minutes)
            await rig.service.feeds.reread_files()
            assert await planned(rig) == [-kw] * 16


async def test_providers_are_refreshed_while_the_site_runs_and_an_outage_is_announced(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDKEEL_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def sky(ghi):
        return open_meteo(lambda name, hour: ghi if "radiation" in name else 15)

    with mock_service(sky(600)) as weather, mock_service(awattar(lambda hour: 250)) as prices:
        site = with_roof(from_weather=PANELS | {"ghi_w_per_m2": {"provider": "open_meteo", "base_url": weather.url}})
        site["tariff"] = {"import_price_per_kwh": {"provider": "awattar", "country": "DE", "base_url": prices.url}}
        async with rigged(tmp_path, site, minutes=540) as rig:
            monkeypatch.setattr(time, "time", rig.clock.now_s)
            providers = rig.service.feeds.providers
            async with running("feeds", rig.service.feeds.run, rig.service.alerts.set):
                await until(lambda: len(providers._seen) == 2)
            rig.clock.time_s += 3 * 3600
            weather.answer = 503, ""
            await rig.round()
            await providers.refresh("open_meteo")
            assert "Open-Meteo answers HTTP 503" in rig.alerts["provider/open_meteo"]
            assert await planned(rig) == modelled_kw(ghi_w_per_m2=600)
            rig.clock.time_s += 120
            weather.answer = sky(200)
            await providers.refresh("open_meteo")
            assert await planned(rig) == modelled_kw(ghi_w_per_m2=200)
            plan = rig.service.planning.published.json
            assert plan["import_price_per_kwh"] == approx([0.25] * 16) and "CC BY 4.0" in str(plan["notes"])
            assert "provider/open_meteo" not in rig.alerts
