"""What a sweep or a fleet asks of each site."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from gridkeel.errors import InputError, suggest
from gridkeel.parallel.workers import report_share
from gridkeel.site.coverage import When, period, planning_step
from gridkeel.site.site import Site
from gridkeel.studies.subject import Subject

Answer = dict[str, Any]  # as the command prints it with --json
Kind = Literal["plan", "offer", "backtest"]


@dataclass(frozen=True)
class Question:
    """A plan, an offer or a backtest, with the arguments of that command."""

    kind: Kind = "plan"
    at: When = None
    start: When = None
    end: When = None
    policies: Sequence[str] | None = None
    price_per_kw: float | None = None
    reliability: float | str | None = None
    prices: Sequence[float] = ()  # of a bid curve

    def __post_init__(self) -> None:
        takes = {
            "plan": ("--at",),
            "offer": ("--at", "--from", "--to", "--price-per-kw", "--reliability"),
            "backtest": ("--from", "--to", "--policies"),
        }
        if self.kind not in takes:
            raise InputError(f"--run: unknown '{self.kind}'. {suggest(self.kind, takes)}")
        given = {"--at": self.at, "--from": self.start, "--to": self.end, "--policies": self.policies}
        given |= {"--price-per-kw": self.price_per_kw, "--reliability": self.reliability}  # type: ignore[dict-item]
        for flag, value in given.items():
            if value is not None and flag not in takes[self.kind]:
                raise InputError(f"{flag}: means nothing to a run of `{self.kind}`. Leave it out, or change --run.")
        if self.kind == "offer" and None in (self.start, self.end):
            raise InputError("an offer needs its window. Give --from and --to.")

    def pinned(self, site: Site) -> Question:
        """Return the question with the times that this site would choose, to put to other sites."""
        iso = site.timeline.iso
        if self.kind == "backtest":
            span = period(site, self.start, self.end)
            return replace(self, start=self.start or iso(span.start), end=self.end or iso(span.stop))
        return replace(self, at=self.at or iso(planning_step(site, None)))

    def answer(self, subject: Subject) -> Answer:
        """Return a site's answer. A plan's or an offer's also has `until`, the end of its last step."""
        if self.kind == "backtest":
            policies = self.policies or ["controller"]
            return subject.backtest(self.start, self.end, policies, progress=report_share, workers=1).to_json()
        if self.kind == "plan":
            made = plan = subject.plan(self.at, workers=1)
        elif self.price_per_kw is None:
            raise InputError("an offer needs a price. Give --price-per-kw, or --vary offer.price_per_kw=A,B,C.")
        else:
            options = {"prices": self.prices} | ({} if self.reliability is None else {"reliability": self.reliability})
            made = subject.offer(self.at, self.start, self.end, self.price_per_kw, **options)
            plan = made.plan
        return made.to_json() | {"until": plan.span.timeline.iso(plan.span.stop)}
