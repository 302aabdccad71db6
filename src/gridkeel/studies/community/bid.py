"""Energy and reserves that a community bids as one."""

from datetime import date

from gridkeel.community.aggregate import aggregate_site
from gridkeel.site.community import Community
from gridkeel.site.coverage import When
from gridkeel.studies.bid import Bids, bid


def bid_community(community: Community, day: str | date | None = None, at: When = None) -> Bids:
    """Return a day's bids, with the arguments of `bid`. They are worked out centrally, with each member as an asset."""
    return bid(aggregate_site(community.coordinated("central")), day, at)
