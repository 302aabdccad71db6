"""What the specifications of UFTP and OpenADR, and operators' software, demand beyond the usual exchange."""

import base64
import threading
import uuid
from contextlib import aclosing, asynccontextmanager
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from math import inf
from xml.etree import ElementTree

import pytest
from device_bench import LOOPBACK, OperatorGateway, site, until
from device_openadr import event
from device_uftp import iso, order, request, settlement
from shapeshifter_uftp import uftp
from shapeshifter_uftp.exceptions import ClientTransportException

from gridkeel.live.devices.connect import connect
from gridkeel.live.operators.client import Client, Unreachable
from gridkeel.live.operators.contract import Period, Quote
from gridkeel.live.operators.iso_duration import IsoDuration
from gridkeel.live.operators.openadr import Follower
from gridkeel.live.operators.openadr_events import Event
from gridkeel.live.operators.uftp_schema import violations
from gridkeel.site.connections import OpenAdr

pytestmark = pytest.mark.anyio


def at(text):
    return datetime.fromisoformat(text).timestamp()


NOW, DAY, FIVE = at("2027-01-12T12:00+01:00"), "2027-01-12", at("2027-01-12T17:00+01:00")
RUN = (69, 4, -25_000, -5000)
BASELINE = [Period(FIVE, FIVE + 1800, 70), Period(FIVE + 1800, FIVE + 7200, 50)]


@pytest.fixture
def gateway(monkeypatch):
    monkeypatch.setattr("gridkeel.live.operators.uftp.EVERY_S", 0.02)
    return OperatorGateway(NOW)


@asynccontextmanager
async def trading(operator, gateway, **keys):
    async with connect(site(live={"uftp": operator.settings | keys}), gateway):
        yield


async def offered(operator, gateway, *isps):
    await operator.ask(asked := request(NOW, DAY, *isps or [RUN]))
    gateway.cleared[asked.message_id] = Quote(asked.message_id, 40, BASELINE)
    return await operator.take(uftp.FlexOffer)


async def respond(operator, message, reason=None):
    key = "flex_offer_message_id" if isinstance(message, uftp.FlexOffer) else "flex_offer_revocation_message_id"
    result = uftp.AcceptedRejected.REJECTED if reason else uftp.AcceptedRejected.ACCEPTED
    kind = uftp.request_response_map[type(message)]
    await operator.post(kind(**{key: message.message_id}, result=result, rejection_reason=reason, time_stamp=iso(NOW)))


async def withdraw(gateway, offer):
    id = offer.flex_request_message_id
    gateway.cleared[id] = Quote(id, 40, BASELINE, withdrawn=True)
    await until(lambda: gateway.recall("uftp/deal/")[f"uftp/deal/{id}"]["status"] == "revoked")
    await until(lambda: not gateway.recall("uftp/out/"))


@pytest.fixture
def endpoint():
    """A server that gives the statuses and locations in `answers`, and then 200."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.posts.append((self.path, self.rfile.read(int(self.headers["Content-Length"]))))
            status, *location = server.answers.pop(0) if server.answers else [200]
            self.send_response(status)
            for each in location:
                self.send_header("Location", each)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer((LOOPBACK, 0), Handler) as server:
        server.posts, server.answers, server.url = [], [], f"http://{LOOPBACK}:{server.server_port}/in"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


def opened(post):
    return ElementTree.fromstring(base64.b64decode(ElementTree.fromstring(post[1]).get("Body"))[64:])


@pytest.mark.parametrize(
    ("keys", "runs"),
    [
        ({}, [(69, 4, -10_000), (73, 2, -8000)]),
        ({"whole_runs": False}, [(69, 2, -25_000), (71, 2, -10_000), (73, 2, -8000)]),
    ],
)
async def test_an_offer_has_the_runs_of_the_request(operator, gateway, keys, runs):
    async with trading(operator, gateway, **keys):
        offer = await offered(operator, gateway, RUN, (73, 2, -8000, -1))
        assert [(isp.start, isp.duration, isp.power) for isp in offer.offer_options[0].isps] == runs
        assert await operator.ask(order(offer)) == "Accepted"
        assert gateway.orders[0][1] == 40


async def test_all_that_is_sent_keeps_to_the_schemas(operator, gateway, endpoint):
    async with trading(operator, gateway, operator_url=endpoint.url):
        await operator.post(uftp.TestMessage(time_stamp=iso(NOW)))
        await operator.post(
            request(NOW, DAY, RUN, time_zone="Asia/Tokyo", period=request(NOW, "2027-01-13", RUN).period)
        )
        with pytest.raises(ClientTransportException, match="400"):
            await operator.post(request(NOW, DAY, RUN, conversation_id="seven"))
        await until(lambda: len(endpoint.posts) == 2)
    test, refusal = map(opened, endpoint.posts)
    assert set(test.attrib) == {
        "Version",
        "SenderDomain",
        "RecipientDomain",
        "TimeStamp",
        "MessageID",
        "ConversationID",
    }
    assert refusal.get("RejectionReason") == "TimeZone Rejected"
    wrong = uftp.TestMessageResponse(version="3", message_id=str(uuid.uuid4()))
    assert list(violations(wrong, may_be_incomplete=True)) == ["Version", "Result"]


async def test_already_submitted_counts_as_accepted(operator, gateway):
    async with trading(operator, gateway):
        await respond(operator, offer := await offered(operator, gateway), "Already Submitted")
        assert await operator.ask(order(offer)) == "Accepted"


@pytest.mark.parametrize(("status", "tries"), [(401, 1), (403, 1), (409, 1), (404, 2), (429, 2), (500, 2)])
async def test_an_unambiguous_client_error_is_final(operator, gateway, endpoint, status, tries):
    endpoint.answers = [[200], [status]]
    async with trading(operator, gateway, operator_url=endpoint.url):
        await operator.post(asked := request(NOW, DAY, RUN))
        gateway.cleared[asked.message_id] = Quote(asked.message_id, 40, BASELINE)
        await until(lambda: len(endpoint.posts) >= 2)
        await operator.post(uftp.TestMessage(time_stamp=iso(NOW)))
        await until(lambda: not gateway.recall("uftp/out/"))
    assert [opened(post).tag for post in endpoint.posts[1:]] == [*["FlexOffer"] * tries, "TestMessageResponse"]
    assert (asked.message_id in gateway.declined) == (tries == 1)


@pytest.mark.parametrize("status", [301, 302, 307, 308])
async def test_a_redirect_is_followed_with_the_same_message(endpoint, status):
    endpoint.answers = [[status, "/moved"]]
    async with aclosing(Client(endpoint.url, None)) as client:
        await client.request("POST", endpoint.url, {}, content=b"signed")
    assert endpoint.posts == [("/in", b"signed"), ("/moved", b"signed")]


async def test_a_redirect_gives_no_token_away_and_ends(endpoint):
    async with aclosing(Client(endpoint.url, None)) as client:
        endpoint.answers = [[307, endpoint.url.replace(LOOPBACK, "localhost")]]
        with pytest.raises(Unreachable, match="redirects to http://localhost"):
            await client.request("POST", endpoint.url, {"Authorization": "Bearer a"}, content=b"signed")
        assert len(endpoint.posts) == 1
        endpoint.answers = [[307, "/in"]] * 9
        with pytest.raises(Unreachable, match="more than 5 times"):
            await client.request("POST", endpoint.url, {}, content=b"signed")


async def test_a_settlement_that_lacks_an_order_is_rejected(operator, gateway):
    async with trading(operator, gateway):
        orders = [order(await offered(operator, gateway), order_reference=name) for name in ("a", "b")]
        assert [await operator.ask(each) for each in orders] == ["Accepted"] * 2
        assert await operator.ask(settlement(orders[0])) == "Missing Settlement Items"
        assert (gateway.settled, "'b' is rejected" in str(gateway.alerts)) == ({}, True)
        whole = settlement(orders[0])
        for more in (settlement(orders[1]), settlement(orders[1], order_reference="c")):
            whole.flex_order_settlements += more.flex_order_settlements
        await operator.post(whole)
        statuses = (await operator.take(uftp.FlexSettlementResponse)).flex_order_settlement_statuses
        assert [each.dispute_reason for each in statuses] == [None, None, "Unknown order"]
        assert (len(gateway.settled), gateway.alerts) == (2, {})


@pytest.mark.parametrize("reason", [None, "Too expensive"])
async def test_a_revocation_waits_for_the_offers_response(operator, gateway, reason):
    async with trading(operator, gateway):
        await withdraw(gateway, offer := await offered(operator, gateway))
    async with trading(operator, gateway):
        assert operator.inbox == []
        await respond(operator, offer, reason)
        assert await operator.ask(order(offer)) == "Reference Message Revoked"
    assert [type(each) for each in operator.inbox] == ([] if reason else [uftp.FlexOfferRevocation])


async def test_an_offer_stands_if_its_revocation_is_rejected(operator, gateway):
    async with trading(operator, gateway):
        await respond(operator, offer := await offered(operator, gateway))
        await withdraw(gateway, offer)
        await respond(operator, await operator.take(uftp.FlexOfferRevocation), "Flexibility procured")
        assert "Flexibility procured" in gateway.alerts["uftp revocation"]
        assert await operator.ask(order(offer)) == "Accepted"


async def test_the_subscribed_capacity_is_the_limit_where_none_is_scheduled(vtn, gateway):
    since, four = "2026-01-01T00:00:00Z", at("2027-01-12T16:00Z")
    vtn.events = [
        event("a", "IMPORT_CAPACITY_SUBSCRIPTION", 10, start=since, each="P9999Y", priority=0),
        event("b", "IMPORT_CAPACITY_LIMIT", 40, priority=5),
        event("c", "EXPORT_CAPACITY_SUBSCRIPTION", 1.5, start=since, each="P2Y"),
        event("d", "DISPATCH_SETPOINT", 3),
    ]
    settings, midnight = OpenAdr.model_validate(vtn.settings), at("2027-01-12T00:00Z")
    async with aclosing(Client(settings.url, settings.oauth)) as client:
        await Follower(settings, "EUR", gateway, client).poll()
    imports = [(midnight, four, 10), (four, four + 3600, 40), (four + 3600, inf, 10)]
    assert gateway.limits == [(imports, [(midnight, at("2028-01-01T00:00Z"), 1.5)])]
    assert "DISPATCH_SETPOINT" in gateway.alerts["openadr payloads"]


@pytest.mark.parametrize(
    ("start", "each", "more", "edges"),
    [
        ("2027-02-01T00:00+01:00", "P1M", {}, ["2027-03-01T00:00+01:00", "2027-04-01T00:00+01:00"]),
        ("2027-01-31T00:00Z", "P1M", {}, ["2027-02-28T00:00Z", "2027-03-31T00:00Z"]),
        ("2027-03-01T00:00Z", "P1Y", {}, ["2028-03-01T00:00Z", "2029-03-01T00:00Z"]),
        ("2027-03-01T00:00Z", "PT1,5H", {}, ["2027-03-01T01:30Z", "2027-03-01T03:00Z"]),
        ("2026-01-01T00:00Z", "P1M", {"duration": "P1Y2M"}, ["2027-02-01T00:00Z", "2027-03-01T00:00Z"]),
    ],
)
def test_months_and_years_are_the_calendars(start, each, more, edges):
    written = Event.model_validate(event("a", "PRICE", 1, 2, start=start, each=each, **more))
    assert [period[1:] for period in written.periods("PRICE", "EUR", NOW)] == [(at(edges[0]), 1), (at(edges[1]), 2)]


@pytest.mark.parametrize("written", ["P", "PT", "1H", "-PT1H", 5])
def test_what_is_no_duration(written):
    with pytest.raises(ValueError, match="ISO 8601"):
        IsoDuration.parse(written)
