import pytest
from live_rig import START_S, rigged, shop, until, web_server
from pytest import approx
from sites import listed

import gridkeel
from gridkeel.live.devices.background import running
from gridkeel.live.operators.contract import Period
from gridkeel.live.runtime.gateway import ServiceGateway

pytestmark = pytest.mark.anyio
KEY = "tariff.import_price_per_kwh"


def spot(eur_per_mwh, hours=24):
    return "time,spot\n" + "".join(f"2024-06-03T{hour:02}:00Z,{eur_per_mwh}\n" for hour in range(hours))


async def planned_prices(rig):
    await rig.round()
    return rig.service.planning.published.json["import_price_per_kwh"]


async def test_a_changed_file_is_read_again_and_a_broken_one_changes_nothing(tmp_path):
    (path := tmp_path / "prices.csv").write_text(spot(100))
    site = shop(tariff={"import_price_per_kwh": {"file": str(path), "unit": "EUR/MWh", "add": 0.1}})
    async with rigged(tmp_path, site) as rig:
        for text, price, is_broken in [(spot(100), 0.2, 0), (spot(50), 0.15, 0), ("", 0.15, 1), (spot(1), 0.101, 0)]:
            path.write_text(text)
            await rig.service.feeds.reread_files()
            assert await planned_prices(rig) == approx([price] * 16)
            assert len(rig.alerts) == is_broken


async def test_a_url_is_tried_again_and_its_token_is_never_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("PRICE_TOKEN", "sesame")
    async with web_server([(503, ""), (200, "no such token: sesame"), (200, spot(300))]) as (address, heard):
        feed = {"url": address + "/{day}/{day+1:%d.%m}?key={token}", "token_env": "PRICE_TOKEN", "unit": "EUR/MWh"}
        async with rigged(tmp_path, shop(live={"feeds": {KEY: feed | {"add": 0.05}}})) as rig:
            rig.service.feeds.first_retry_s = 0.01
            async with running("feeds", rig.service.feeds.run, rig.service.alerts.set):
                await until(lambda: len(heard) == 3 and not rig.alerts)
            assert await planned_prices(rig) == approx([0.35] * 16)
            told = str(rig.service.database.latest("alerts", 10))
    assert heard[0][0].startswith("GET /2024-06-03/04.06?key=sesame ")
    assert "HTTP 503" in told and "sesame" not in told


async def test_values_sent_lie_over_a_tariff_and_outlast_a_restart(tmp_path):
    expected = approx([0.1, 0.7, 0.8, 0.9, *[0.1] * 4, *[0.4] * 8])
    async with rigged(tmp_path, http=True) as rig:
        reply = await rig.api.put(f"series/{KEY}", json=listed(0.7, 0.8, 0.9, start="2024-06-03T00:15"))
        assert reply.json()["to"] == "2024-06-03T01:00:00+00:00"
        assert await planned_prices(rig) == expected
    async with rigged(tmp_path) as rig:
        assert await planned_prices(rig) == expected


async def test_a_file_is_sent_and_its_prices_are_known_before_they_were_due(tmp_path):
    async with rigged(tmp_path, shop(live={"feeds": {KEY: {"unit": "EUR/MWh"}}}), minutes=-1380, http=True) as rig:
        await rig.api.put(f"series/{KEY}", content=spot(250).replace(",", ";").encode("utf-16"))
        archive = rig.service.archive
        tomorrow = rig.service.site.timeline.span(archive.step + 92, archive.step + 96)
        assert archive.snapshot().known_at(archive.step).values(KEY, tomorrow) == approx([0.25] * 4)


async def test_late_prices_are_announced_two_hours_after_they_were_due(tmp_path):
    async with rigged(tmp_path, shop(live={"feeds": {KEY: {}}}), minutes=14 * 60 + 30, http=True) as rig:
        await rig.api.put(f"series/{KEY}", json=listed(*[0.2] * 96))
        await rig.run(15)
        assert not rig.alerts
        await rig.run(15)
        assert "late" in rig.alerts[f"prices/{KEY}"]


async def test_an_operators_price_can_be_withdrawn(rig):
    gateway = ServiceGateway(rig.service)
    gateway.supply("openadr", KEY, [Period(START_S + 900, float("inf"), 0.8)])
    assert await planned_prices(rig) == approx([0.1] + [0.8] * 15)
    gateway.supply("openadr", KEY, [])
    assert await planned_prices(rig) == approx([0.1] * 8 + [0.4] * 8)


@pytest.mark.parametrize(
    "body",
    [b"", b"NaN", b"\xff\x00", b"[" * 9999, b'{"start": 5, "values": []}', b'{"start":"1999-01-01","values":[1]}'],
)
async def test_what_is_no_series_is_refused(rig, body):
    assert (await rig.api.put(f"series/{KEY}", content=body)).status_code == 422
    assert await planned_prices(rig) == approx([0.1] * 8 + [0.4] * 8)


async def test_a_feed_for_an_unknown_series_names_the_nearest(tmp_path):
    with pytest.raises(gridkeel.InputError, match=f"live.feeds.tariff.import_price.*Did you mean '{KEY}'"):
        async with rigged(tmp_path, shop(live={"feeds": {"tariff.import_price": {}}})):
            pass
