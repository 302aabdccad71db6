"""Which mode a battery's device is told, for each rule and each limit."""

from math import inf

import pytest
from live_rig import DEVICE, START_S, HandClock, shop
from pytest import approx
from sites import battery

import gridkeel
from gridkeel.live.runtime.dispatch import dispatch
from gridkeel.live.runtime.service import Service
from gridkeel.live.runtime.state_estimator import Sample
from gridkeel.live.storage.database import Database
from gridkeel.model.command import Command
from gridkeel.model.operation import ANY_POWER, Rule

AUTO, HOLD = Rule(0.0, ANY_POWER, mode="auto"), Rule(0.0, (0.0, inf), mode="hold")
CHARGE, DISCHARGE = Rule(3.0, mode="charge"), Rule(-2.0, mode="discharge")
SAFE = Rule(0.0, ANY_POWER, ANY_POWER)


@pytest.fixture
def shop_with(tmp_path):
    """A shop under a limit of 20 kW, with a half-full battery of 5 kW. Gives the function of one round."""
    database = Database(tmp_path)

    def made(modes="auto hold charge discharge", payload="$watts", **keys):
        device = DEVICE | {"modes": {mode: [{"topic": mode, "payload": payload}] for mode in modes.split()}}
        site = gridkeel.load_site(shop(assets={"battery": battery(**{"initial_soc": 0.5, "device": device} | keys)}))
        service, earlier = Service(site, database, HandClock(START_S)), {}
        given = service.estimator.given

        def told(rule, load_kw=4, override_kw=None, after_s=0, **limits):
            service.ledger.time_s += after_s
            sample = Sample(load_kw, {"shop": load_kw, "battery": 0}, {given["shop"].key: load_kw})
            command = Command({"shop": Rule(inf), "battery": rule}, **limits)
            overrides_kw = {} if override_kw is None else {"battery": override_kw}
            inputs = service.site, service.ledger, command, sample, given, ["battery"], overrides_kw
            earlier.update(dispatch(*inputs, earlier_modes=earlier).modes)
            return earlier["battery"]

        return told

    yield made
    database.close()


@pytest.mark.parametrize(
    ("rule", "keys", "mode", "power_kw"),
    [
        (AUTO, {}, "auto", -4),
        (HOLD, {}, "hold", 0),
        (CHARGE, {}, "charge", 3),
        (DISCHARGE, {}, "discharge", -2),
        (SAFE, {}, "auto", -4),
        (SAFE, {"load_kw": 9}, "auto", -5),
        (SAFE, {"load_kw": 0}, "auto", 0),
        (Rule(2.0), {}, "charge", 2),
        (AUTO, {"override_kw": 0}, "hold", 0),
        (AUTO, {"override_kw": 1}, "charge", 1),
        (HOLD, {"override_kw": -4}, "discharge", -4),
        (CHARGE, {"load_kw": 18.5}, "charge", 1.5),
        (CHARGE, {"load_kw": 22}, "auto", -5),
        (HOLD._replace(defend_kw=ANY_POWER), {"cap_kw": 3}, "auto", -4),
        (HOLD, {"cap_kw": 3}, "hold", 0),
    ],
)
def test_the_mode_for_a_rule(shop_with, rule, keys, mode, power_kw):
    told = shop_with()(rule, **keys)
    assert (told.mode, told.power_kw, told.grid_kw) == (
        mode,
        approx(power_kw),
        approx(keys.get("load_kw", 4) + power_kw),
    )


def test_a_mode_that_the_device_lacks_becomes_the_nearest(shop_with):
    assert shop_with("auto hold")(CHARGE).mode == "hold"
    assert shop_with("auto hold")(DISCHARGE).mode == "auto"
    assert shop_with("auto charge")(HOLD).mode == "auto"


def test_a_charge_at_the_devices_own_power_gives_way_to_the_connection(shop_with):
    told = shop_with(payload="go")
    assert told(CHARGE, load_kw=15)[:2] == ("charge", 5)
    assert told(CHARGE, load_kw=16).mode == "hold"


def test_a_charge_or_a_discharge_ends_at_the_limits_of_the_site_file(shop_with):
    assert shop_with(max_soc=0.5)(CHARGE).mode == "hold"
    assert shop_with(min_soc=0.5)(DISCHARGE).mode == "hold"
    told = shop_with(min_soc=0.1, max_soc=0.9)
    assert [told(rule).target_soc for rule in (CHARGE, HOLD, DISCHARGE)] == [0.9, 0.5, 0.1]


@pytest.mark.parametrize("rule", [HOLD, CHARGE])
def test_a_load_that_hovers_at_the_limit_changes_the_mode_once(shop_with, rule):
    told = shop_with()
    assert {told(rule, load_kw=load_kw, after_s=20).mode for load_kw in [20.5, 19.5] * 10} == {"auto"}
    assert told(rule, load_kw=19.5, after_s=270).mode == "auto"
    assert told(rule, load_kw=19.5, after_s=20).mode == rule.mode
    told(rule, load_kw=20.5)
    assert told(rule, load_kw=19.5, override_kw=0).mode == "hold"


@pytest.mark.parametrize(
    ("keys", "mode", "power_kw"),
    [
        ({"max_cycles_per_day": 0}, "hold", 0),
        ({"never_feeds": ["shop"]}, "hold", 0),
        ({"max_discharge_kw": {"daily": {"00:00": 1, "06:00": 5}}}, "discharge", -1),
        ({"max_cycles_per_day": 1}, "auto", -4),
        ({"max_soc": 0.8, "full_charge": {"every": "1d", "last": "2024-06-01T00:00"}}, "charge", 5),
    ],
)
def test_a_limit_that_the_device_does_not_know_changes_its_mode(shop_with, keys, mode, power_kw):
    told = shop_with(**keys)(AUTO)
    assert (told.mode, told.power_kw) == (mode, approx(power_kw))
    assert mode != "charge" or told.target_soc == 1
