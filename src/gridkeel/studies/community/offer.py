"""Capacity that a community sells at its shared connection."""

from typing import Any

from gridkeel.community.aggregate import aggregate_site, with_members_costs
from gridkeel.site.community import Community
from gridkeel.studies.offer import offer
from gridkeel.trading.offers.offer import Offer


def offer_community(community: Community, *arguments: Any, **options: Any) -> Offer:
    """Return an offer, with the arguments of `offer`. It is worked out centrally, with each member as an asset."""
    made = offer(aggregate_site(community.coordinated("central")), *arguments, **options)
    for each in (made, *made.curve):
        each.plan = with_members_costs(each.plan)
    made.context.plan_without = with_members_costs(made.plan_without)
    return made
