import logging
from contextlib import aclosing, asynccontextmanager
from datetime import datetime
from math import inf

import pytest
from device_bench import OperatorGateway, site, until
from device_openadr import event
from hypothesis import given, strategies as st

from gridkeel.live.devices.connect import connect
from gridkeel.live.operators.client import Client
from gridkeel.live.operators.contract import Period
from gridkeel.live.operators.openadr import Follower
from gridkeel.live.operators.openadr_events import Claim, Event, resolved
from gridkeel.site.connections import OpenAdr

pytestmark = pytest.mark.anyio
MIDNIGHT = datetime.fromisoformat("2027-01-12T00:00Z").timestamp()
FOUR, HOUR = MIDNIGHT + 16 * 3600, 3600
LIMIT, PRICES = "IMPORT_CAPACITY_LIMIT", "tariff.import_price_per_kwh"


@pytest.fixture
def gateway():
    return OperatorGateway(MIDNIGHT + 12 * HOUR)


@asynccontextmanager
async def polling(vtn, gateway):
    settings = OpenAdr.model_validate(vtn.settings)
    async with aclosing(Client(settings.url, settings.oauth)) as client:
        yield Follower(settings, "EUR", gateway, client).poll


async def test_limits_and_prices_come_from_all_pages(vtn, gateway, caplog):
    caplog.set_level(logging.DEBUG)
    in_mwh = [{"payloadType": "PRICE", "units": "MWH", "currency": "EUR"}]
    vtn.events = [
        event("a", LIMIT, 40, 40, 60),
        event("b", "SIMPLE", 1),
        event("c", LIMIT, 1, targets=["south"]),
        event("d", LIMIT, 1, programID="p2"),
        event("e", "EXPORT_CAPACITY_LIMIT", 0, targets=[{"type": "GROUP", "values": ["north"]}]),
        event("f", "PRICE", 250, payloadDescriptors=in_mwh),
    ]
    async with connect(site(live={"openadr": vtn.settings}), gateway):
        assert await until(lambda: gateway.supplied.get(PRICES)) == [(FOUR, FOUR + HOUR, 0.25)]
    assert gateway.limits == [
        ([(FOUR, FOUR + 2 * HOUR, 40), (FOUR + 2 * HOUR, FOUR + 3 * HOUR, 60)], [(FOUR, FOUR + HOUR, 0)])
    ]
    assert "sesame" not in caplog.text


async def test_events_are_changed_shrunk_and_withdrawn(vtn, gateway):
    async with polling(vtn, gateway) as poll:
        for events in ([event("a", LIMIT, 40)], [event("a", LIMIT, 40)], [event("a", LIMIT, 30)],
                       [event("a", LIMIT, 30, each="PT0S")], [event("b", LIMIT, 20)], []):  # fmt: skip
            vtn.events = events
            await poll()
    assert [[period.value for period in limits] for limits, _ in gateway.limits] == [[40], [30], [], [20], []]
    assert vtn.issued == 1


@pytest.mark.parametrize("failure", [(500, {}), (200, {"events": []}), (200, [1])])
async def test_a_failed_page_withdraws_nothing(vtn, gateway, failure):
    vtn.events = [event("a", "GHG", 1), event("b", "GHG", 1), event("c", LIMIT, 40)]
    async with polling(vtn, gateway) as poll:
        await poll()
        vtn.fails_from, vtn.failure = 2, failure
        await poll()
        assert (len(gateway.limits), "stay in force" in gateway.alerts["openadr"]) == (1, True)
        vtn.fails_from, vtn.token = inf, "withdrawn"
        await poll()
    assert (gateway.alerts, vtn.issued) == ({}, 2)


async def test_a_wrong_secret_is_shown_but_not_repeated(vtn, gateway, monkeypatch):
    monkeypatch.setenv("VTN_SECRET", "shut-sesame")
    async with polling(vtn, gateway) as poll:
        await poll()
    assert "no token was issued" in gateway.alerts["openadr"]
    assert "sesame" not in gateway.alerts["openadr"]


@pytest.mark.parametrize(
    ("bad", "saying"),
    [
        (event("x", LIMIT, -5), "no possible number"),
        (event("x", LIMIT, "40"), "no possible number"),
        (event("x", LIMIT, 40, each="an hour"), "intervalPeriod.duration is not valid"),
        (event("x", LIMIT, 40, each=None), "no duration"),
        (event("x", LIMIT, 40, each="PT1S", duration="P9999Y"), "repeats too often"),
        (event("x", LIMIT, 40, payloadDescriptors=[{"payloadType": LIMIT, "units": "AMPS"}]), "is in AMPS"),
        (event("x", "PRICE", 0.2, payloadDescriptors=[{"payloadType": "PRICE", "currency": "USD"}]), "is in USD"),
    ],
)
async def test_a_bad_event_costs_only_itself(vtn, gateway, bad, saying):
    vtn.events = [bad, event("good", LIMIT, 70)]
    async with polling(vtn, gateway) as poll:
        await poll()
    assert (gateway.limits, gateway.supplied[PRICES]) == ([([(FOUR, FOUR + HOUR, 70)], [])], [])
    assert saying in gateway.alerts["openadr"]


async def test_a_lower_priority_number_wins_and_then_the_stricter_limit(vtn, gateway):
    vtn.events = [
        event("a", LIMIT, 10, 10, 10),
        event("b", LIMIT, 50, priority=0),
        event("c", LIMIT, 30, 30, priority=1),
    ]
    vtn.events.append(event("d", LIMIT, 20, 20, priority=1))
    async with polling(vtn, gateway) as poll:
        await poll()
    assert [period.value for period in gateway.limits[0][0]] == [50, 20, 10]


def hours(written):
    periods = Event.model_validate(written).periods("PRICE", "EUR", MIDNIGHT)
    return [((start_s - MIDNIGHT) / HOUR, (end_s - MIDNIGHT) / HOUR, value) for start_s, end_s, value in periods]


def test_the_timing_rules_of_the_user_guide():
    assert hours(event("packed", "PRICE", [1, 2, 3], each="PT3H")) == [(16, 17, 1), (17, 18, 2), (18, 19, 3)]
    assert hours(event("now", "PRICE", 1, start="0001-01-01T00:00:00", each="P9999Y")) == [(0, inf, 1)]
    assert hours(event("cut", "PRICE", 1, 2, 3, duration="PT90M")) == [(16, 17, 1), (17, 17.5, 2)]
    daily = hours(event("daily", "PRICE", 1, 2, start="2020-01-01T06:00:00Z", each="PT12H", duration="P9999Y"))
    assert daily[:3] == [(0, 6, 2), (6, 18, 1), (18, 30, 2)]
    uneven = event("uneven", "PRICE", 1, 2, 3)
    uneven["intervals"][1]["intervalPeriod"] = {"duration": "PT2H"}
    uneven["intervals"][2]["intervalPeriod"] = {"start": "2027-01-12T23:00:00+01:00"}
    assert hours(uneven) == [(16, 17, 1), (17, 19, 2), (22, 23, 3)]


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 10), st.integers(0, 3), st.integers(0, 3)), max_size=8))
def test_overlaps_resolve_as_a_search_at_each_moment_would(rivals):
    claims = [Claim((rank, value), Period(start, start + length, value)) for start, length, rank, value in rivals]
    periods = resolved(claims)
    for moment in range(31):
        ranks = sorted(claim.rank for claim in claims if claim.period.start_s <= moment < claim.period.end_s)
        assert [value for start, end, value in periods if start <= moment < end] == [value for _, value in ranks[:1]]
