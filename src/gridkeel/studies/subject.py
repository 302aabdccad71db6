"""What a command is run on: one site, or a community of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gridkeel.errors import InputError
from gridkeel.site.coverage import When
from gridkeel.site.site import Site

if TYPE_CHECKING:
    from gridkeel.trading.offers.offer import Offer


@dataclass(frozen=True)
class Subject:
    """One site. Each study is imported when it is run, so that a command loads no other."""

    site: Site
    is_community: ClassVar[bool] = False

    @property
    def owner(self) -> Site:
        """The owner of the assets that may be bought."""
        return self.site

    @property
    def written(self) -> list[Any]:
        """All that its files say."""
        return [self.site.document.data]

    def plan(self, at: When, workers: int | None = None, cluster: str | None = None) -> Any:
        from gridkeel.studies.single_plan import plan

        _refuse(cluster)
        return plan(self.site, at)

    def offer(self, *arguments: Any, **options: Any) -> Offer:
        from gridkeel.studies.offer import offer

        return offer(self.site, *arguments, **options)

    def backtest(
        self, start: When, end: When, policies: Sequence[str] | None, cluster: str | None = None, **options: Any
    ) -> Any:
        from gridkeel.studies.backtest import backtest

        _refuse(cluster)
        return backtest(self.site, start, end, policies, **options)


def _refuse(cluster: str | None) -> None:
    if cluster is not None:
        raise InputError("--cluster: one site is run here. Use it with a community, a sweep or a fleet.")
