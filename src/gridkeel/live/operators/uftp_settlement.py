"""Checking the operator's settlement against the orders that the site took."""

from collections.abc import Iterable

from shapeshifter_uftp import uftp

from gridkeel.live.operators.contract import OperatorGateway, Refused
from gridkeel.live.operators.uftp_terms import CENT, FlexDeal


def settle(
    message: uftp.FlexSettlement, deals: Iterable[FlexDeal], currency: str, gateway: OperatorGateway
) -> list[uftp.FlexOrderSettlementStatus]:
    """Note what is paid, and return the verdict on each item. Raises Refused if an order of the period is left out."""
    ordered = {deal.order_reference: deal for deal in deals if deal.status == "ordered"}
    first, last = str(message.period_start)[:10], str(message.period_end)[:10]
    if last < first:
        raise Refused("PeriodEnd rejected")
    listed = {settled.order_reference for settled in message.flex_order_settlements}
    missing = [deal for reference, deal in ordered.items() if first <= deal.day <= last and reference not in listed]
    for deal in missing:
        _alert(gateway, deal, "is rejected: it leaves this order out")
    if missing:
        raise Refused("Missing Settlement Items")
    statuses = []
    for settled in message.flex_order_settlements:
        found, reference = ordered.get(settled.order_reference), settled.order_reference
        dispute = _dispute(settled, found) if message.currency == currency else "Another currency"
        if found:
            _alert(gateway, found, dispute and f"is disputed: {dispute}")
        if found and not dispute:
            gateway.settle(found.id, float(settled.net_settlement))
        disposition = uftp.AcceptedDisputed.DISPUTED if dispute else uftp.AcceptedDisputed.ACCEPTED
        statuses.append(
            uftp.FlexOrderSettlementStatus(order_reference=reference, disposition=disposition, dispute_reason=dispute)
        )
    return statuses


def _alert(gateway: OperatorGateway, deal: FlexDeal, verdict: str | None) -> None:
    text = verdict and f"UFTP: the settlement of order {str(deal.order_reference)[:40]!r} {verdict}."
    gateway.alert(f"uftp settlement {deal.id}", text)


def _dispute(settled: uftp.FlexOrderSettlement, deal: FlexDeal | None) -> str | None:
    if deal is None:
        return "Unknown order"
    price, penalty, net = float(settled.price), float(settled.penalty), float(settled.net_settlement)
    if not abs(price - penalty - net) < CENT:
        return "The net settlement is not the price less the penalty"
    if not any(isp.power_deficiency for isp in settled.isps) and net < deal.price - CENT:
        return f"All was delivered, so the {deal.price:.2f} of the order is due"
    return None
