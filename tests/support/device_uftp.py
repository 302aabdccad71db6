"""A grid operator made of shapeshifter-uftp's own service and client, with every look-up answered here."""

import asyncio
import base64
import uuid
from datetime import UTC, datetime
from decimal import Decimal

from device_bench import LOOPBACK, free_port, until
from nacl.signing import SigningKey
from shapeshifter_uftp import ShapeshifterDsoService, uftp
from xsdata.models.datatype import XmlDate, XmlDuration

PATH = "/shapeshifter/api/v3/message"
POINT = "ean.871685900012636543"


def key_pair():
    key = SigningKey.generate()
    return base64.b64encode(bytes(key) + bytes(key.verify_key)).decode(), base64.b64encode(
        bytes(key.verify_key)
    ).decode()


def _keep(self, message):
    self.inbox.append(message)


Service = type(
    "Service",
    (ShapeshifterDsoService,),
    dict.fromkeys([*ShapeshifterDsoService.__abstractmethods__, "process_test_message_response"], _keep),
)


class Operator:
    def __init__(self):
        self.inbox, self.service = [], None
        self._private, public = key_pair()
        self.site_private, self._site_public = key_pair()
        self._port, site_port = free_port(), free_port()
        self.site_url = f"http://{LOOPBACK}:{site_port}{PATH}"
        self.settings = {
            "port": site_port,
            "domain": "site.example",
            "signing_key_env": "UFTP_KEY",
            "operator_domain": "dso.example",
            "operator_url": f"http://{LOOPBACK}:{self._port}{PATH}",
            "operator_key": public,
            "congestion_point": POINT,
            "price_per_kw": 0.5,
            "penalty_per_kw": 5,
        }

    def start(self):
        self.service = Service(
            "dso.example",
            self._private,
            key_lookup_function=lambda domain, role: self._site_public,
            endpoint_lookup_function=lambda domain, role: self.site_url,
            host=LOOPBACK,
            port=self._port,
        )
        self.service.inbox = self.inbox
        self.service.run_in_thread()

    def stop(self):
        self.service.stop()

    async def post(self, message, **client_changes):
        client = self.service.agr_client("site.example")
        vars(client).update(client_changes)
        await asyncio.to_thread(client._send_message, message)

    async def take(self, kind):
        """The next message of a kind."""
        message = await until(lambda: next((each for each in self.inbox if isinstance(each, kind)), None))
        self.inbox.remove(message)
        return message

    async def ask(self, message, **client_changes):
        """The site's verdict: `Accepted`, or why not."""
        await self.post(message, **client_changes)
        response = await self.take(uftp.request_response_map[type(message)])
        assert response.conversation_id == message.conversation_id
        return response.rejection_reason or response.result


def iso(at_s):
    return datetime.fromtimestamp(at_s, UTC).isoformat()


def request(now_s, day, *isps, **changes):
    """Each ISP is its start, duration, and least and most W."""
    keys = {
        "isps": [
            uftp.FlexRequestISP(
                start=start,
                duration=count,
                min_power=least,
                max_power=most,
                disposition=uftp.AvailableRequested.REQUESTED,
            )
            for start, count, least, most in isps
        ],
        "message_id": str(uuid.uuid4()),
        "time_stamp": iso(now_s),
        "period": XmlDate.from_string(day),
        "isp_duration": XmlDuration("PT15M"),
        "time_zone": "Europe/Amsterdam",
        "congestion_point": POINT,
        "revision": 1,
        "expiration_date_time": iso(now_s + 3600),
    }
    return uftp.FlexRequest(**keys | changes)


def order(offer, **changes):
    (option,) = offer.offer_options
    same = ("conversation_id", "time_stamp", "period", "isp_duration", "time_zone", "congestion_point", "currency")
    keys = {key: getattr(offer, key) for key in same} | {
        "isps": [uftp.FlexOrderISP(start=isp.start, duration=isp.duration, power=isp.power) for isp in option.isps],
        "flex_offer_message_id": offer.message_id,
        "option_reference": option.option_reference,
        "price": option.price,
        "order_reference": "order-1",
    }
    return uftp.FlexOrder(**keys | changes)


def settlement(order, penalty=0, deficiency_w=0, **changes):
    isp = uftp.FlexOrderSettlementISP(
        start=order.isps[0].start, baseline_power=0, ordered_flex_power=order.isps[0].power, actual_power=0,
        delivered_flex_power=0, power_deficiency=deficiency_w,
    )  # fmt: skip
    keys = {"order_reference": order.order_reference, "price": order.price, "penalty": Decimal(penalty)}
    keys |= {"net_settlement": order.price - penalty} | changes
    reserved = uftp.ContractSettlementPeriod(
        isps=[uftp.ContractSettlementISP(start=1, reserved_power=0)], period=order.period
    )
    return uftp.FlexSettlement(
        time_stamp=order.time_stamp,
        period_start=order.period,
        period_end=order.period,
        currency=order.currency,
        flex_order_settlements=[
            uftp.FlexOrderSettlement(isps=[isp], period=order.period, congestion_point=POINT, **keys)
        ],
        contract_settlements=[uftp.ContractSettlement(periods=[reserved])],
    )
