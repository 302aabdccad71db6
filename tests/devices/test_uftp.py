import logging
from contextlib import asynccontextmanager
from datetime import datetime
from decimal import Decimal

import httpx
import pytest
from device_bench import Desk, site, until
from device_uftp import iso, key_pair, order, request, settlement
from shapeshifter_uftp import uftp
from shapeshifter_uftp.exceptions import ClientTransportException
from xsdata.models.datatype import XmlDate, XmlDuration

from gridkeel.live.devices.connect import connect
from gridkeel.live.operators.contract import Period, Quote, Refused
from gridkeel.live.operators.uftp_terms import midnight_s, numbered

pytestmark = pytest.mark.anyio


def at(text):
    return datetime.fromisoformat(text).timestamp()


NOW, DAY, FIVE = at("2027-01-12T12:00+01:00"), "2027-01-12", at("2027-01-12T17:00+01:00")
LESS_IMPORT = (69, 4, -25_000, -5000)  # 17:00 to 18:00
BASELINE = [Period(FIVE, FIVE + 1800, 70), Period(FIVE + 1800, FIVE + 2700, 50), Period(FIVE + 2700, FIVE + 3600, 35)]


@pytest.fixture
def desk(monkeypatch):
    monkeypatch.setattr("gridkeel.live.operators.uftp.EVERY_S", 0.02)
    return Desk(NOW)


@asynccontextmanager
async def trading(operator, desk, dry_run=False, **keys):
    async with connect(site(live={"uftp": operator.settings | keys}), desk, dry_run=dry_run):
        yield


async def offered(operator, desk, isp=LESS_IMPORT, limit_kw=40, baseline=BASELINE):
    asked = request(NOW, DAY, isp)
    assert await operator.ask(asked) == "Accepted"
    desk.cleared[asked.message_id] = Quote(asked.message_id, limit_kw, baseline)
    return await operator.take(uftp.FlexOffer)


def powers_w(offer):
    return {isp.start: isp.power for isp in offer.offer_options[0].isps}


async def test_request_offer_order_and_settlement(operator, desk, caplog):
    caplog.set_level(logging.DEBUG)
    async with trading(operator, desk):
        offer = await offered(operator, desk)
        (call,) = desk.calls.values()
        assert (call.start_s, call.end_s, call.direction, call.limit_kw) == (FIVE, FIVE + 3600, "import", None)
        # 30 kW could go at first, but 25 is the most that was asked for.
        assert powers_w(offer) == {69: -25_000, 70: -25_000, 71: -10_000, 72: 0}
        assert (offer.offer_options[0].price, offer.flex_request_message_id) == (Decimal("7.5"), call.id)
        assert await operator.ask(ordered := order(offer)) == "Accepted"
        assert desk.orders == [(call.id, 40, 7.5)]
        assert await operator.ask(settlement(ordered, penalty=11, deficiency_w=1000)) == "Accepted"
        assert desk.settled == {call.id: -3.5}
    assert operator.site_private[:40] not in caplog.text + str(desk.kept)


async def test_less_export_is_a_positive_deviation(operator, desk):
    async with trading(operator, desk):
        offer = await offered(operator, desk, (69, 1, 5000, 20_000), 30, [Period(FIVE, FIVE + 900, -60)])
        assert (powers_w(offer), next(iter(desk.calls.values())).direction) == ({69: 20_000}, "export")
        assert await operator.ask(order(offer)) == "Accepted"
        assert desk.orders[0][1:] == (40, 10)


@pytest.mark.parametrize(("least_w", "most_w", "direction"), [(0, 60_000, "import"), (-60_000, 0, "export")])
async def test_in_a_limit_contract_the_offer_mirrors_the_request(operator, desk, least_w, most_w, direction):
    async with trading(operator, desk, power="limit"):
        offer = await offered(operator, desk, (69, 2, least_w, most_w), 60)
        (call,) = desk.calls.values()
        assert (call.limit_kw, call.direction, powers_w(offer)) == (
            60,
            direction,
            dict.fromkeys((69, 70), least_w + most_w),
        )
        assert await operator.ask(order(offer)) == "Accepted"
        assert desk.orders == [(call.id, 60, 20)]


async def test_bad_requests_are_rejected_with_their_reason(operator, desk):
    cases = {
        "Expiration DateTime Out Of Bounds": request(NOW, DAY, LESS_IMPORT, expiration_date_time=iso(NOW - 1)),
        "Message Expired": request(NOW, DAY, LESS_IMPORT, time_stamp=iso(NOW - 40 * 86_400)),
        "Invalid Message": request(NOW, DAY, LESS_IMPORT, expiration_date_time="soon"),
        "Period Out Of Bounds": request(NOW, "2027-01-11", LESS_IMPORT),
        "ISPs Out Of Bounds": request(NOW, DAY, (120, 1, -2, -1)),
        "ISP Conflict": request(NOW, DAY, LESS_IMPORT, (72, 1, -2, -1)),
        "ISP Duration Rejected": request(NOW, DAY, LESS_IMPORT, isp_duration=XmlDuration("PT7M")),
        "TimeZone Rejected": request(NOW, DAY, LESS_IMPORT, time_zone="Europe/Atlantis"),
        "Invalid Congestion Point": request(NOW, DAY, LESS_IMPORT, congestion_point="ean.123456789012"),
        "Power discrepancy": request(NOW, DAY, (69, 1, -1, -2)),
        "Requested Power discrepancy": request(NOW, DAY, (69, 1, -1, 1)),
        "One request cannot limit both import and export": request(NOW, DAY, LESS_IMPORT, (80, 1, 1, 2)),
    }
    async with trading(operator, desk):
        assert [await operator.ask(message) for message in cases.values()] == list(cases)
        assert (
            await operator.ask(request(NOW, DAY, LESS_IMPORT), recipient_domain="next.example") == "Unknown Recipient"
        )
    assert desk.calls == {}


@pytest.mark.parametrize(
    ("day", "count", "isp_at_three"), [(DAY, 96, 13), ("2027-03-28", 92, 9), ("2027-10-31", 100, 17)]
)
def test_isps_on_the_days_when_clocks_change(day, count, isp_at_three):
    whole, longer = request(NOW, day, (1, count, -2, -1)), request(NOW, day, (1, count + 1, -2, -1))
    assert len(numbered(whole, whole.isps)) == count
    with pytest.raises(Refused):
        numbered(longer, longer.isps)
    offset = "+02:00" if count == 92 else "+01:00"
    assert midnight_s(whole.period.to_date(), whole.time_zone) + (isp_at_three - 1) * 900 == at(f"{day}T03:00{offset}")


async def test_only_what_the_operator_signed_is_read(operator, desk):
    async with trading(operator, desk), httpx.AsyncClient() as http:
        for changes in ({"signing_key": key_pair()[0]}, {"sender_domain": "other.example"}):
            with pytest.raises(ClientTransportException, match="401"):
                await operator.post(request(NOW, DAY, LESS_IMPORT), **changes)
        with pytest.raises(ClientTransportException, match="400"):
            await operator.post(request(NOW, DAY, (69, 1, "much", 0)))
        for body, status in [(b"", 400), (b"<SignedMessage/>", 400), (b" " * 2_000_001, 413)]:
            assert (await http.post(operator.site_url, content=body)).status_code == status
        await operator.post(uftp.TestMessage(time_stamp=iso(NOW)))
        await operator.take(uftp.TestMessageResponse)
    assert (desk.calls, operator.inbox) == ({}, [])


async def test_duplicates_are_refused_after_a_restart_too(operator, desk):
    async with trading(operator, desk):
        ordered = order(offer := await offered(operator, desk))
        assert await operator.ask(ordered) == "Accepted"
        await until(lambda: not desk.recall("uftp/out/"))
    async with trading(operator, desk):
        assert await operator.ask(ordered) == "Already Submitted"
        assert await operator.ask(order(offer, message_id=ordered.message_id, price=1)) == "Duplicate Identifier"
        assert await operator.ask(order(offer)) == "Offer Already Ordered"
    assert len(desk.orders) == 1


async def test_an_order_has_to_match_its_offer(operator, desk):
    async with trading(operator, desk):
        offer = await offered(operator, desk)
        cases = {
            "Unknown Reference": order(offer, flex_offer_message_id=offer.conversation_id),
            "Price mismatch": order(offer, price=7),
            "Power mismatch": order(offer, isps=[uftp.FlexOrderISP(start=69, duration=4, power=-25_000)]),
            "ISP mismatch": order(offer, isps=[uftp.FlexOrderISP(start=10, power=-25_000)]),
            "Reference Period Mismatch": order(offer, period=XmlDate(2027, 1, 13)),
        }
        assert [await operator.ask(message) for message in cases.values()] == list(cases)
        desk.at_s = FIVE + 1
        assert await operator.ask(order(offer)) == "Reference Message Expired"
    assert desk.orders == []


async def test_an_order_is_acknowledged_only_once_it_is_stored(operator, desk):
    async with trading(operator, desk):
        ordered = order(await offered(operator, desk))
        desk.disk_full = True
        with pytest.raises(ClientTransportException, match="503"):
            await operator.post(ordered)
        desk.disk_full = False
        assert await operator.ask(ordered) == "Accepted"
    assert (len(desk.orders), operator.inbox) == (1, [])


async def test_a_withdrawn_offer_is_revoked_and_cannot_be_ordered(operator, desk):
    async with trading(operator, desk):
        offer = await offered(operator, desk)
        desk.cleared[offer.flex_request_message_id] = Quote(offer.flex_request_message_id, 40, BASELINE, withdrawn=True)
        assert await operator.ask(order(offer)) == "Reference Message Revoked"
        assert (await operator.take(uftp.FlexOfferRevocation)).flex_offer_message_id == offer.message_id
    assert desk.orders == []


async def test_a_revised_request_replaces_the_earlier_one(operator, desk):
    async with trading(operator, desk):
        offer = await offered(operator, desk)
        for revision, verdict in [(1, "Subordinate Sequence Number"), (2, "Accepted")]:
            revised = request(NOW, DAY, LESS_IMPORT, revision=revision, conversation_id=offer.conversation_id)
            assert await operator.ask(revised) == verdict
        await operator.take(uftp.FlexOfferRevocation)
        assert (list(desk.declined), len(desk.calls)) == ([offer.flex_request_message_id], 2)


async def test_a_rejected_or_empty_offer_is_closed(operator, desk):
    async with trading(operator, desk):
        offer = await offered(operator, desk)
        keys = {"result": uftp.AcceptedRejected.REJECTED, "rejection_reason": "Too dear", "time_stamp": iso(NOW)}
        await operator.post(uftp.FlexOfferResponse(flex_offer_message_id=offer.message_id, **keys))
        assert "Too dear" in desk.declined[offer.flex_request_message_id]
        await operator.ask(asked := request(NOW, DAY, LESS_IMPORT))
        desk.cleared[asked.message_id] = Quote(asked.message_id, 90, BASELINE)
        assert "cannot go below" in await until(lambda: desk.declined.get(asked.message_id))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"order_reference": "other"}, "Unknown order"),
        ({"penalty": 2}, "All was delivered"),
        ({"net_settlement": 9}, "The net"),
    ],
)
async def test_a_wrong_settlement_is_disputed(operator, desk, changes, reason):
    async with trading(operator, desk):
        await operator.ask(ordered := order(await offered(operator, desk)))
        await operator.post(settlement(ordered, **changes))
        (status,) = (await operator.take(uftp.FlexSettlementResponse)).flex_order_settlement_statuses
    assert (status.disposition, status.dispute_reason[: len(reason)], desk.settled) == ("Disputed", reason, {})


async def test_messages_wait_for_an_operator_that_is_away_across_a_restart(operator, desk):
    operator.stop()
    async with trading(operator, desk):
        await operator.post(request(NOW, DAY, LESS_IMPORT))
        assert "cannot be reached" in await until(lambda: desk.alerts.get("uftp"))
    operator.start()
    async with trading(operator, desk):
        assert (await operator.take(uftp.FlexRequestResponse)).result == "Accepted"
        await until(lambda: not desk.alerts)


async def test_a_dry_run_offers_nothing_and_takes_no_order(operator, desk):
    async with trading(operator, desk):
        offer = await offered(operator, desk)
        await until(lambda: not desk.recall("uftp/out/"))
    async with trading(operator, desk, dry_run=True):
        await operator.ask(asked := request(NOW, DAY, LESS_IMPORT))
        desk.cleared[asked.message_id] = Quote(asked.message_id, 40, BASELINE)
        assert await operator.ask(order(offer)) == "The site is not under control"
    assert (desk.orders, operator.inbox) == ([], [])
