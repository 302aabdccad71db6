import logging
from contextlib import asynccontextmanager
from datetime import datetime
from decimal import Decimal

import httpx
import pytest
from device_bench import OperatorGateway, site, until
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
def gateway(monkeypatch):
    monkeypatch.setattr("gridkeel.live.operators.uftp.EVERY_S", 0.02)
    return OperatorGateway(NOW)


@asynccontextmanager
async def trading(operator, gateway, dry_run=False, **keys):
    async with connect(site(live={"uftp": operator.settings | keys}), gateway, dry_run=dry_run):
        yield


async def offered(operator, gateway, isp=LESS_IMPORT, limit_kw=40, baseline=BASELINE):
    asked = request(NOW, DAY, isp)
    assert await operator.ask(asked) == "Accepted"
    gateway.cleared[asked.message_id] = Quote(asked.message_id, limit_kw, baseline)
    return await operator.take(uftp.FlexOffer)


def powers_w(offer):
    return {number: isp.power for number, isp in numbered(offer, offer.offer_options[0].isps).items()}


async def test_request_offer_order_and_settlement(operator, gateway, caplog):
    caplog.set_level(logging.DEBUG)
    async with trading(operator, gateway):
        offer = await offered(operator, gateway)
        (call,) = gateway.calls.values()
        assert (call.start_s, call.end_s, call.direction, call.limit_kw) == (FIVE, FIVE + 3600, "import", None)
        # 30 kW could go at first, but 25 is the most that was asked for.
        assert powers_w(offer) == {69: -25_000, 70: -25_000, 71: -10_000, 72: 0}
        assert (offer.offer_options[0].price, offer.flex_request_message_id) == (Decimal("7.5"), call.id)
        assert await operator.ask(ordered := order(offer)) == "Accepted"
        assert gateway.orders == [(call.id, 40, 7.5)]
        assert await operator.ask(settlement(ordered, penalty=11, deficiency_w=1000)) == "Accepted"
        assert gateway.settled == {call.id: -3.5}
    assert operator.site_private[:40] not in caplog.text + str(gateway.kept)


async def test_less_export_is_a_positive_deviation(operator, gateway):
    async with trading(operator, gateway):
        offer = await offered(operator, gateway, (69, 1, 5000, 20_000), 30, [Period(FIVE, FIVE + 900, -60)])
        assert (powers_w(offer), next(iter(gateway.calls.values())).direction) == ({69: 20_000}, "export")
        assert await operator.ask(order(offer)) == "Accepted"
        assert gateway.orders[0][1:] == (40, 10)


@pytest.mark.parametrize(("least_w", "most_w", "direction"), [(0, 60_000, "import"), (-60_000, 0, "export")])
async def test_in_a_limit_contract_the_offer_mirrors_the_request(operator, gateway, least_w, most_w, direction):
    async with trading(operator, gateway, power="limit"):
        offer = await offered(operator, gateway, (69, 2, least_w, most_w), 60)
        (call,) = gateway.calls.values()
        assert (call.limit_kw, call.direction, powers_w(offer)) == (
            60,
            direction,
            dict.fromkeys((69, 70), least_w + most_w),
        )
        assert await operator.ask(order(offer)) == "Accepted"
        assert gateway.orders == [(call.id, 60, 20)]


async def test_bad_requests_are_rejected_with_their_reason(operator, gateway):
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
    async with trading(operator, gateway):
        assert [await operator.ask(message) for message in cases.values()] == list(cases)
        assert (
            await operator.ask(request(NOW, DAY, LESS_IMPORT), recipient_domain="next.example") == "Unknown Recipient"
        )
    assert gateway.calls == {}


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


async def test_only_what_the_operator_signed_is_read(operator, gateway):
    async with trading(operator, gateway), httpx.AsyncClient() as http:
        for changes in ({"signing_key": key_pair()[0]}, {"sender_domain": "other.example"}):
            with pytest.raises(ClientTransportException, match="401"):
                await operator.post(request(NOW, DAY, LESS_IMPORT), **changes)
        with pytest.raises(ClientTransportException, match="400"):
            await operator.post(request(NOW, DAY, (69, 1, "much", 0)))
        for body, status in [(b"", 400), (b"<SignedMessage/>", 400), (b" " * 2_000_001, 413)]:
            assert (await http.post(operator.site_url, content=body)).status_code == status
        await operator.post(uftp.TestMessage(time_stamp=iso(NOW)))
        await operator.take(uftp.TestMessageResponse)
    assert (gateway.calls, operator.inbox) == ({}, [])


async def test_duplicates_are_refused_after_a_restart_too(operator, gateway):
    async with trading(operator, gateway):
        ordered = order(offer := await offered(operator, gateway))
        assert await operator.ask(ordered) == "Accepted"
        await until(lambda: not gateway.recall("uftp/out/"))
    async with trading(operator, gateway):
        assert await operator.ask(ordered) == "Already Submitted"
        assert await operator.ask(order(offer, message_id=ordered.message_id, price=1)) == "Duplicate Identifier"
        assert await operator.ask(order(offer)) == "Offer Already Ordered"
    assert len(gateway.orders) == 1


async def test_an_order_has_to_match_its_offer(operator, gateway):
    async with trading(operator, gateway):
        offer = await offered(operator, gateway)
        cases = {
            "Unknown Reference": order(offer, flex_offer_message_id=offer.conversation_id),
            "Price mismatch": order(offer, price=7),
            "Power mismatch": order(offer, isps=[uftp.FlexOrderISP(start=69, duration=4, power=-25_000)]),
            "ISP mismatch": order(offer, isps=[uftp.FlexOrderISP(start=10, power=-25_000)]),
            "Reference Period Mismatch": order(offer, period=XmlDate(2027, 1, 13)),
        }
        assert [await operator.ask(message) for message in cases.values()] == list(cases)
        gateway.at_s = FIVE + 1
        assert await operator.ask(order(offer)) == "Reference Message Expired"
    assert gateway.orders == []


async def test_an_order_is_acknowledged_only_once_it_is_stored(operator, gateway):
    async with trading(operator, gateway):
        ordered = order(await offered(operator, gateway))
        gateway.disk_full = True
        with pytest.raises(ClientTransportException, match="503"):
            await operator.post(ordered)
        gateway.disk_full = False
        assert await operator.ask(ordered) == "Accepted"
    assert (len(gateway.orders), operator.inbox) == (1, [])


async def test_a_withdrawn_offer_is_revoked_and_cannot_be_ordered(operator, gateway):
    async with trading(operator, gateway):
        offer = await offered(operator, gateway)
        gateway.cleared[offer.flex_request_message_id] = Quote(
            offer.flex_request_message_id, 40, BASELINE, withdrawn=True
        )
        assert await operator.ask(order(offer)) == "Reference Message Revoked"
        assert (await operator.take(uftp.FlexOfferRevocation)).flex_offer_message_id == offer.message_id
    assert gateway.orders == []


async def test_a_revised_request_replaces_the_earlier_one(operator, gateway):
    async with trading(operator, gateway):
        offer = await offered(operator, gateway)
        for revision, verdict in [(1, "Subordinate Sequence Number"), (2, "Accepted")]:
            revised = request(NOW, DAY, LESS_IMPORT, revision=revision, conversation_id=offer.conversation_id)
            assert await operator.ask(revised) == verdict
        await operator.post(uftp.FlexOfferResponse(flex_offer_message_id=offer.message_id, time_stamp=iso(NOW)))
        await operator.take(uftp.FlexOfferRevocation)
        assert (list(gateway.declined), len(gateway.calls)) == ([offer.flex_request_message_id], 2)


async def test_a_rejected_or_empty_offer_is_closed(operator, gateway):
    async with trading(operator, gateway):
        offer = await offered(operator, gateway)
        keys = {"result": uftp.AcceptedRejected.REJECTED, "rejection_reason": "Too dear", "time_stamp": iso(NOW)}
        await operator.post(uftp.FlexOfferResponse(flex_offer_message_id=offer.message_id, **keys))
        assert "Too dear" in gateway.declined[offer.flex_request_message_id]
        await operator.ask(asked := request(NOW, DAY, LESS_IMPORT))
        gateway.cleared[asked.message_id] = Quote(asked.message_id, 90, BASELINE)
        assert "cannot go below" in await until(lambda: gateway.declined.get(asked.message_id))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"order_reference": "other"}, "Missing Settlement Items"),
        ({"penalty": 2}, "All was delivered"),
        ({"net_settlement": 9}, "The net"),
    ],
)
async def test_a_wrong_settlement_is_disputed(operator, gateway, changes, reason):
    async with trading(operator, gateway):
        await operator.ask(ordered := order(await offered(operator, gateway)))
        await operator.post(settlement(ordered, **changes))
        (status,) = (await operator.take(uftp.FlexSettlementResponse)).flex_order_settlement_statuses
    assert (status.disposition, status.dispute_reason[: len(reason)], gateway.settled) == ("Disputed", reason, {})


async def test_messages_wait_for_an_operator_that_is_away_across_a_restart(operator, gateway):
    operator.stop()
    async with trading(operator, gateway):
        await operator.post(request(NOW, DAY, LESS_IMPORT))
        assert "cannot be reached" in await until(lambda: gateway.alerts.get("uftp"))
    operator.start()
    async with trading(operator, gateway):
        assert (await operator.take(uftp.FlexRequestResponse)).result == "Accepted"
        await until(lambda: not gateway.alerts)


async def test_a_dry_run_offers_nothing_and_takes_no_order(operator, gateway):
    async with trading(operator, gateway):
        offer = await offered(operator, gateway)
        await until(lambda: not gateway.recall("uftp/out/"))
    async with trading(operator, gateway, dry_run=True):
        await operator.ask(asked := request(NOW, DAY, LESS_IMPORT))
        gateway.cleared[asked.message_id] = Quote(asked.message_id, 40, BASELINE)
        assert await operator.ask(order(offer)) == "The site is not under control"
    assert (gateway.orders, operator.inbox) == ([], [])
