"""Every single plan on a feeder is checked by pandapower's AC flow."""

from __future__ import annotations

from gridkeel.markets.network import MARKET
from gridkeel.planning.feeder_check import check_feeder, without_feeder
from gridkeel.planning.plan import Plan
from gridkeel.planning.planner import Planner
from gridkeel.studies.single_plan import REVIEWS


@REVIEWS.register(MARKET)
def review(plan: Plan) -> None:
    free = without_feeder(plan.site)
    check_feeder(plan, Planner(free).plan(free.initial_state(plan.span.start), plan.model.outlook), plan.site)
