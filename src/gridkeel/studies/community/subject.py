"""A community as what a command is run on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridkeel.community.aggregate import aggregate_site
from gridkeel.site.community import Community
from gridkeel.site.coverage import When
from gridkeel.site.site import Site
from gridkeel.studies.community.backtest import backtest_community
from gridkeel.studies.community.offer import offer_community
from gridkeel.studies.community.plan import plan_community
from gridkeel.studies.subject import Subject
from gridkeel.trading.offers.offer import Offer


@dataclass(frozen=True)
class CommunitySubject(Subject):
    """A community as a command's subject. Its `site` has each member as an asset."""

    community: Community
    is_community = True

    @classmethod
    def of(cls, community: Community) -> CommunitySubject:
        return cls(aggregate_site(community), community)

    @property
    def owner(self) -> Site:
        return self.community.shared

    @property
    def written(self) -> list[Any]:
        members = (each.alone.document.data for each in self.community.members.values())
        return [self.owner.document.data, self.community.sharing, *members]

    def plan(self, at: When, workers: int | None = None, cluster: str | None = None) -> Any:
        return plan_community(self.community, at, workers=workers, cluster=cluster)

    def offer(self, *arguments: Any, **options: Any) -> Offer:
        return offer_community(self.community, *arguments, **options)

    def backtest(
        self, start: When, end: When, policies: Sequence[str] | None, cluster: str | None = None, **options: Any
    ) -> Any:
        return backtest_community(self.community, start, end, policies, cluster=cluster, **options)
