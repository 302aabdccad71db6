"""What a running site shows of itself, as JSON holds it."""

from datetime import datetime
from math import inf, isfinite
from typing import Any

from gridkeel.live.devices.contract import GRID
from gridkeel.live.runtime.conditions import CONDITIONS
from gridkeel.live.runtime.explanation import advice, doing, reason, soc
from gridkeel.live.runtime.offers import OfferRecord
from gridkeel.live.runtime.service import Service
from gridkeel.live.runtime.state_estimator import electric_share
from gridkeel.live.runtime.totals import Totals
from gridkeel.markets.flexibility import Order, book

Json = dict[str, Any]


def iso(service: Service, time_s: float) -> str | None:
    """Return a time in ISO 8601, or None for one that never comes."""
    if not isfinite(time_s) or time_s > 2**37:
        return None
    return datetime.fromtimestamp(time_s, service.site.timeline.zone).isoformat(timespec="seconds")


def status(service: Service) -> Json:
    site, ledger, controls, published = service.site, service.ledger, service.controls, service.planning.published
    imposed = ledger.state.markets[CONDITIONS]
    return {
        "version": 1,
        "site": site.name,
        "currency": site.currency,
        "time": iso(service, service.clock.now_s()),
        "step_s": site.timeline.step_s,
        "simulated": service.is_simulated,
        "dry_run": service.dry_run,
        "mode": service.mode,
        "reason": reason(service),
        "paused": controls.is_paused,
        "paused_until": iso(service, controls.paused_until_s) if controls.is_paused else None,
        "plan_time": site.timeline.iso(published.step) if published else None,
        "plan_number": published.number if published else None,
        "grid_kw": service.sample.grid_kw if service.sample else None,
        "cap_kw": service.command.cap_kw,
        "outage": imposed.outage,
        "assets": {name: _asset(service, name) for name in site.assets},
        **{name: _totals(service, ledger.totals.get(name)) for name in ("today", "month", "total")},
        "limits": [
            {"source": limit.source, "from": iso(service, limit.start_s), "to": iso(service, limit.end_s)}
            | {"limit_kw": limit.limit_kw, "export": limit.export}
            for limit in imposed.limits
            if limit.end_s > ledger.time_s
        ],
        "trading": service.trading.summary(),
        "devices": {name: health._asdict() for name, health in service.health.by_name.items()},
        "held": list(service.feeds.held.values),
        "alerts": [
            {"key": alert.key, "text": alert.text, "since": iso(service, alert.since_s)}
            for alert in service.alerts.active.values()
        ],
    }


def _asset(service: Service, name: str) -> Json:
    asset, sample, time_s = service.site.assets[name], service.sample, service.ledger.time_s
    is_missing = name in service.equipment.names and name not in service.readings
    power_kw = None if sample is None or is_missing else sample.power_kw[name]
    override, request = service.controls.overrides.get(name), service.controls.requests.get(name)
    reported = service.readings[name].values if name in service.readings and name != GRID else {}
    written = {
        "type": service.site.document.data["assets"].get(name, {}).get("type"),
        "carrier": asset.carrier,
        "power_kw": None if power_kw is None else power_kw * electric_share(asset, service.ledger.now()) + 0.0,
        "estimated_kw": sample.power_kw[name] + 0.0 if sample and is_missing else None,
        "commanded_kw": service.dispatched.power_kw.get(name) if name in service.controls.commanded else None,
        "doing": doing(service, name),
        "advice": advice(service, name),
        "mode": command.mode if (command := service.dispatched.modes.get(name)) else None,
        "soc": soc(service, name),
        "temperature_c": reported.get("temperature_c", service.ledger.last_log.get(f"{name}_temperature_c")),
        "rated_kw": asset.rated_kw,
        "controls": service.controls.offered(name),
    }
    if override and override.until_s > time_s:
        written["override"] = {"power_kw": override.power_kw, "until": iso(service, override.until_s)}
    if request and request["time_s"] > time_s:
        written["wish"] = {"soc": request.get("soc"), "time": iso(service, request["time_s"])}
    return written


def _totals(service: Service, totals: Totals | None) -> Json:
    totals = totals or Totals(0, service.ledger.time_s)
    return {
        "since": iso(service, totals.since_s),
        "cost": totals.cost,
        "costs": totals.costs,
        "rule_cost": totals.rule_cost,
        "adjustments": totals.adjustments,
        "savings": totals.savings,
        "advice_followed_share": totals.followed_steps / totals.advised_steps if totals.advised_steps else None,
        "peak_kw": totals.peak_kw,
        "rule_peak_kw": totals.rule_peak_kw,
    }


def offers(service: Service, count: int) -> list[Json]:
    """Return the offers, with the orders that came of the site file's own requests."""
    orders = book(service.ledger.state)
    listed = [
        OfferRecord(order.request, "site file", inf, status="settled" if is_over else "ordered", order=order)
        for is_over, some in ((False, orders.orders), (True, orders.settled[: -count - 1 : -1]))
        for order in some
        if service.offers.find(order.id) is None
    ]
    return [deal(service, each) for each in (*service.offers.recent(count), *listed)]


def deal(service: Service, deal: OfferRecord) -> Json:
    request, timeline = deal.request, service.site.timeline
    running = next((order for order in book(service.ledger.state).orders if order.id == request.id), None)
    written = {
        "id": request.id,
        "source": deal.source,
        "status": deal.status,
        "reason": deal.reason,
        "from": timeline.iso(request.start),
        "to": timeline.iso(request.stop),
        "expires": iso(service, deal.expires_s),
        "export": request.export,
        "price_per_kw": request.price_per_kw,
        "penalty_per_kw": request.penalty_per_kw,
        **deal.terms,
    }
    if (order := running or deal.order) and deal.status in ("ordered", "settled", "revoked"):
        written |= _agreed(order) | {"paid": deal.paid}
    return written


def _agreed(order: Order) -> Json:
    per_step = order.request.per_step
    return {
        "limit_kw": order.limit_kw if per_step else order.limit_kw[0],
        "offer_kw": order.offer_kw if per_step else order.offer_kw[0],
        "revenue": sum(order.offer_kw) * order.request.step_price_per_kw,
        "metered_kw": order.metered_kw,
        "kept": order.kept,
        "earned": order.revenue,
        "penalty": order.penalty,
    }
