"""A running site in the wholesale market and in reserves. The test plays the market and the operator."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from device_mqtt import Mosquitto
from live_rig import DEVICE, START_S, rigged, shop, until
from market_sites import measured, noisy_market, product
from pytest import approx
from sites import battery

import gridkeel
from gridkeel.live.devices.connect import connect
from gridkeel.live.runtime.gateway import ServiceGateway

pytestmark = pytest.mark.anyio
RESERVE, ENERGY, HOUR = "2024-06-04.reserves.mfrr_up", "2024-06-04.market", 60


def seller(bidding=None, **keys):
    """It can hold 5 kW of mFRR, which pays 0.1 for a kW and hour, and 2 for each kWh called."""
    store = battery(capacity_kwh=100, max_charge_kw=5, max_discharge_kw=5, initial_soc=0.5, device=DEVICE)
    mfrr = product(0.1, energy_price_per_kwh=2, gate_closure="23:00", max_bid_kw=5)
    return shop(
        step="1h",
        assets={"battery": store},
        tariff={"import_price_per_kwh": 0.2},
        reserves={
            "aggregator": True,
            "products": {"mfrr_up": mfrr, "ffr": product(0, max_bid_kw=0, gate_closure="23:00")},
        },
        **{"live": {"bidding": bidding or {}}} | keys,
    )


async def move_to(rig, minutes):
    rig.service.hold_s = 3600
    while rig.clock.time_s < START_S + 60 * minutes:
        rig.clock.time_s = min(START_S + 60 * minutes, (rig.clock.time_s // 3600 + 1) * 3600)
        await rig.round()


async def sent(rig, method, path, status=200, **body):
    reply = await rig.api.request(method, path, json=body)
    assert reply.status_code == status, reply.text
    return reply.json()


def costs_at(rig, hour):
    step = rig.service.site.timeline.step_holding(START_S) + hour
    return json.loads(rig.service.database.rows("SELECT body FROM ledger WHERE step = ?", step)[0][0])["costs"]


async def test_a_bid_clears_in_part_is_called_and_settles_through_two_kills(tmp_path):
    async with rigged(tmp_path, seller(), minutes=22 * HOUR, http=True) as rig:
        bid = await rig.get(f"bids/{RESERVE}")
        assert (bid["status"], bid["bid_kw"], bid["gate_closure"]) == (
            "submitted",
            [5] * 24,
            "2024-06-03T23:00:00+00:00",
        )
    async with rigged(tmp_path, seller(), minutes=23 * HOUR + 30, http=True) as rig:
        assert await rig.get(f"bids/{RESERVE}") == bid
        cleared = await sent(rig, "PUT", f"bids/{RESERVE}/result", accepted_kw=[3] * 2 + [0] * 22, price=[0.5] * 24)
        assert cleared["status"] == "partly_accepted"
        call = {"from": "2024-06-04T00:15", "duration": "15min"}
        await sent(rig, "POST", "calls", product="mfrr_up", power_kw=2, **call)
    async with rigged(tmp_path, seller(), minutes=24 * HOUR, http=True) as rig:
        rig.service.hold_s = 3600
        await rig.round()
        assert (await rig.get("calls"))["held_kw"]["mfrr_up"] == {"battery": 3}
        resting_kw = rig.plant.power_kw("battery")
        assert resting_kw >= -2 - 1e-6
        for minute, called_kw in ((15, 2), (30, 0)):
            await move_to(rig, 24 * HOUR + minute)
            assert rig.plant.power_kw("battery") == approx(resting_kw - called_kw)
        await move_to(rig, 48 * HOUR)
        assert costs_at(rig, 24)["reserve_penalty"] == 0
        assert (await rig.get(f"bids/{RESERVE}"))["costs"] == approx({"mfrr_up_capacity": -3, "mfrr_up_energy": -1})
        assert "settled" in (await sent(rig, "PUT", f"bids/{RESERVE}/result", 409, accepted_share=1))["error"]


async def test_a_call_that_a_paused_site_does_not_answer_is_penalised(tmp_path):
    async with rigged(tmp_path, seller(), minutes=22 * HOUR, http=True) as rig:
        await move_to(rig, 24 * HOUR)
        assert "counts as accepted" in rig.alerts[f"bid/{RESERVE}"]
        await sent(rig, "POST", "calls", product="mfrr_up", power_kw=4, duration="1h")
        await rig.round()
        await move_to(rig, 24 * HOUR + 45)
        await sent(rig, "POST", "pause")
        await rig.round()
        await move_to(rig, 25 * HOUR)
        costs = costs_at(rig, 24)
        assert (costs["mfrr_up_energy"], costs["reserve_penalty"]) == approx((-2 * 3, 2 * 0.5 / 4))


async def test_a_call_that_is_shorter_than_a_step_needs_only_its_own_energy(tmp_path):
    """It holds 5 kW for the 15 minutes that mFRR asks, with little more than those 1.25 kWh."""
    async with rigged(tmp_path, seller(), minutes=22 * HOUR, http=True) as rig:
        await move_to(rig, 24 * HOUR)
        rig.plant.reports["battery"] = {"soc": 0.013}
        await move_to(rig, 25 * HOUR)
        await sent(rig, "POST", "calls", product="mfrr_up", power_kw=5, duration="15min")
        for minute in (0, 10):
            await move_to(rig, 25 * HOUR + minute)
            await rig.round()
            assert rig.plant.power_kw("battery") == approx(-5)
        await move_to(rig, 25 * HOUR + 15)
        await move_to(rig, 26 * HOUR)
        assert (costs_at(rig, 25)["mfrr_up_energy"], costs_at(rig, 25)["reserve_penalty"]) == approx((-2.5, 0))


async def test_what_does_not_fit_is_refused_and_changes_nothing(tmp_path):
    async with rigged(tmp_path, seller({"unanswered": "rejected"}), minutes=22 * HOUR, http=True) as rig:
        result, call = f"bids/{RESERVE}/result", {"product": "mfrr_up", "power_kw": 1, "duration": "15min"}
        for method, path, status, body, words in [
            ("PUT", "bids/tomorrow/result", 404, {"accepted_share": 1}, "there is no bid"),
            ("PUT", result, 422, {}, "either accepted_kw or accepted_share"),
            ("PUT", result, 422, {"accepted_kw": [1]}, "each of the 24 blocks"),
            ("PUT", result, 422, {"accepted_kw": [5000] * 24}, "where 5 was bid"),
            ("PUT", result, 409, {"accepted_share": 1, "id": ENERGY}, "was sent for"),
            ("POST", "calls", 409, call, "only 0 kW of mfrr_up are sold"),
            ("POST", "calls", 422, call | {"product": "mfrr"}, "Did you mean 'mfrr_up'"),
            ("POST", "calls", 422, call | {"power_kw": -1}, "only called up"),
            ("POST", "calls", 409, call | {"from": "2024-06-01T00:00"}, "past"),
            ("POST", "calls", 409, call | {"product": "ffr"}, "only the device itself"),
        ]:
            assert words in (await sent(rig, method, path, status, **body))["error"]
        assert (await rig.get(f"bids/{RESERVE}"))["status"] == "submitted"
        await move_to(rig, 24 * HOUR)
        assert await rig.get("calls") == {"held_kw": {"mfrr_up": {}, "ffr": {}}, "calls": []}


async def test_a_bid_that_is_late_never_goes_out(tmp_path):
    async with rigged(tmp_path, seller(), minutes=23 * HOUR + 10, http=True) as rig:
        assert (await rig.get(f"bids/{RESERVE}"))["status"] == "missed"
        assert not list(tmp_path.glob("bids/*.json"))
        await move_to(rig, 25 * HOUR)
        assert costs_at(rig, 24)["mfrr_up_capacity"] == 0


async def test_bids_and_results_pass_through_a_folder(tmp_path):
    folder = tmp_path / "exchange"
    async with rigged(tmp_path, seller({"folder": str(folder)}), minutes=22 * HOUR) as rig:
        assert json.loads((folder / f"{RESERVE}.json").read_text())["bid_kw"] == [5] * 24
        (result := folder / "results" / f"{RESERVE}.json").write_text('{"accepted_sh')
        await rig.round()
        assert "no JSON" in rig.alerts["bid_folder"]
        result.write_text('{"accepted_share": 0.5}')
        await rig.round()
        assert not rig.alerts and not result.exists() and (folder / "taken" / result.name).exists()
        first = (folder / f"{RESERVE}.csv").read_text().splitlines()[1]
        assert first == "2024-06-04T00:00:00+00:00,2024-06-04T01:00:00+00:00,5.0,2.5"


async def test_a_dry_run_keeps_its_bids_out_of_the_real_folder(tmp_path):
    site = seller({"folder": str(tmp_path / "exchange")})
    async with rigged(tmp_path, site, minutes=22 * HOUR, dry_run=True) as rig:
        assert json.loads((tmp_path / "test-bids" / f"{RESERVE}.json").read_text())["test"]
        assert not (tmp_path / "exchange").exists() and "bids" not in rig.service.trading.topics()


async def test_bids_results_and_calls_pass_through_a_broker(tmp_path):
    (broker := Mosquitto(tmp_path)).start()
    live = {"mqtt": broker.settings, "bidding": {"results_topic": "tso/results", "calls_topic": "tso/calls"}}
    try:
        async with (
            rigged(tmp_path / "data", seller(live=live), minutes=22 * HOUR) as rig,
            broker.client() as operator,
            connect(rig.service.site, ServiceGateway(rig.service), devices=False),
        ):
            await until(lambda: RESERVE in str(operator.on("gridkeel/bids")))
            await operator.say("tso/results", json.dumps({"accepted_share": 0.4}))
            await until(lambda: "id: is missing" in rig.alerts.get("mqtt result", ""))
            await operator.say("tso/results", json.dumps({"id": RESERVE, "accepted_share": 0.4}))
            await until(lambda: "partly_accepted" in operator.on("gridkeel/bids")[-1])
            await move_to(rig, 24 * HOUR)
            resting_kw = rig.plant.power_kw("battery")
            await operator.say("tso/calls", json.dumps({"product": "mfrr_up", "power_kw": 2, "duration": "5min"}))
            await until(lambda: "power_kw" in operator.on("gridkeel/calls")[-1])
            await rig.round()
            assert rig.plant.power_kw("battery") == approx(resting_kw - 2)
    finally:
        broker.stop()


async def test_a_live_week_settles_to_the_backtest(tmp_path):
    """The live site learns of results and calls by HTTP alone, and is killed on the way."""
    random, first, hours = np.random.default_rng(1), "2024-05-27T00:00", 24 * 16
    accepted = {key: random.choice([0, 0.3, 0.7, 1], hours) for key in ("market", "mfrr_up", "afrr_down")}
    called = {key: random.random(hours) * (random.random(hours) < 0.25) for key in ("mfrr_up", "afrr_down")}
    products = {
        name: product(
            measured(random.uniform(0.005, 0.04, hours), first),
            energy_price_per_kwh=price,
            accepted_share=measured(accepted[name], first),
            activation=measured(called[name], first),
        )
        for name, price in (("mfrr_up", 0.15), ("afrr_down", 0.01))
    }
    store = battery(capacity_kwh=400, max_charge_kw=100, max_discharge_kw=100, initial_soc=0.5, device=DEVICE)
    market = noisy_market(2, 16, first, deviation_fee_per_kwh=0.01, accepted_share=measured(accepted["market"], first))
    keys = {"market": market, "reserves": {"aggregator": True, "products": products}, "grid": {"device": DEVICE}}
    keys |= {"tariff": {"import_price_per_kwh": 0}, "live": {"bidding": {"lead": "1h"}}}
    site = gridkeel.load_site(shop(step="1h", horizon="8h", assets={"battery": store}, **keys))
    expected = gridkeel.backtest(site, "2024-06-03", "2024-06-10", ["controller"], workers=1).runs["controller"]

    async def play_the_market(rig, hour):
        """In the hour's last second, answer the bids whose gate has closed, and order the next hour's calls."""
        await move_to(rig, hour * HOUR - 1 / 60)
        for bid in (await rig.get("bids"))["bids"]:
            if (
                bid["status"] == "submitted"
                and datetime.fromisoformat(bid["gate_closure"]).timestamp() < rig.clock.time_s
            ):
                shares = accepted[bid["product"] or "market"][24 * (8 + hour // 24) :][:24]
                await sent(rig, "PUT", f"bids/{bid['id']}/result", accepted_kw=(shares * bid["bid_kw"]).tolist())
            start = datetime.fromtimestamp(START_S + 3600 * hour, UTC).isoformat()
            if bid["product"] and start in bid["time"] and (share := called[bid["product"]][24 * 7 + hour]):
                call = {"product": bid["product"], "from": start, "duration": "1h"}
                await sent(rig, "POST", "calls", power_kw=share * bid["accepted_kw"][hour % 24], **call)
        await move_to(rig, hour * HOUR)

    for start, stop in ((0, 80), (80, 168)):
        async with rigged(tmp_path, site, minutes=start * HOUR, http=True) as rig:
            rig.service.hold_s = 3600
            await rig.round()
            for hour in range(start + 1, stop + 1):
                await play_the_market(rig, hour)
            costs = rig.service.ledger.totals["total"].costs
    revenue = -expected.cost
    assert revenue > 100 and expected.tallies["reserve_called_kwh"] > 500
    assert sum(costs.values()) == approx(expected.cost, abs=0.005 * revenue)
    assert costs == approx(expected.costs, abs=0.005 * revenue)
