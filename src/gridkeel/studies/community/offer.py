"""Capacity that a community sells at its shared connection."""

from __future__ import annotations

from typing import Any

from gridkeel.community.aggregate import aggregate_site, with_members_costs
from gridkeel.site.community import Community
from gridkeel.studies.offer import offer
from gridkeel.trading.offers.offer import Offer


def offer_community(community: Community, *arguments: Any, **options: Any) -> Offer:
    """As `offer`, with its arguments. It is worked out centrally, and each member is an asset of its plan."""
    made = offer(aggregate_site(community.coordinated("central")), *arguments, **options)
    for each in (made, *made.curve):
        each.plan = with_members_costs(each.plan)
    made.context.plan_without = with_members_costs(made.plan_without)
    return made
