"""Who pays what in a running community, from the coordinator's ledger."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from gridkeel.community.cost_allocation import Accounts
from gridkeel.community.fees import FEE
from gridkeel.errors import InputError
from gridkeel.live.runtime.service import Service
from gridkeel.model.operation import added
from gridkeel.optimization.perfect_foresight import build_with_perfect_foresight
from gridkeel.site.community import PRICE_BLOCKS, LiveCommunity


def bills(service: Service, community: LiveCommunity, start: str | None, end: str | None) -> dict[str, Any]:
    """Return each member's bill for the settled steps of a period. Its running costs are its own, and not in it."""
    site, timeline, names = service.site, service.site.timeline, list(community.listings)
    month = service.ledger.totals.get("month")
    first = timeline.step_at(start, "from") if start else timeline.step_holding(month.since_s if month else 0)
    stop = timeline.step_at(end, "to") if end else service.ledger.step
    query = "SELECT step, body FROM ledger WHERE step >= ? AND step < ? ORDER BY step"
    rows = {step: json.loads(body) for step, body in service.database.rows(query, first, stop)}
    if not rows:
        raise InputError("no step of that period has been settled. Give another `from` and `to`.")
    span, costs = timeline.span(min(rows), max(rows) + 1), added(row["costs"] for row in rows.values())
    logs: list[dict[str, float]] = [rows[step]["log"] if step in rows else {} for step in range(span.start, span.stop)]
    exchange_kw = np.array([[[log.get(f"{name}_kw", 0.0) for log in logs]] for name in names])
    markets = {key: each for key, each in site.markets.items() if key in (*PRICE_BLOCKS, FEE)}
    bare = replace(site, assets={}, markets=markets, archive=service.archive.snapshot())
    if FEE in markets:
        markets[FEE] = markets[FEE].model_copy(update={"common_assets": ()})
    prices, none = build_with_perfect_foresight(bare, bare.opening_state(span.start), span), np.zeros(len(names))
    accounts = Accounts(names, exchange_kw, none, none, sum(costs.values()), prices, community.sharing.fee_per_kwh)
    by_rule = {"pro_rata": accounts.pro_rata(), "mid_market": accounts.mid_market()}
    return {
        "from": timeline.iso(span.start),
        "to": timeline.iso(span.stop),
        "currency": site.currency,
        "cost": accounts.total_cost,
        "costs": costs,
        "billing": community.sharing.billing,
        "members": {
            name: {
                "bill": float(by_rule[community.sharing.billing][at]),
                "bills": {rule: float(each[at]) for rule, each in by_rule.items()},
                "import_kwh": float(accounts.import_kwh[at]),
                "export_kwh": float(accounts.export_kwh[at]),
                "silent_steps": int(sum(log.get(f"{name}_silent", 0.0) for log in logs)),
            }
            for at, name in enumerate(names)
        },
        "flows": accounts.flows(),
    }
