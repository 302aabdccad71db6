"""What a sweep or a fleet asks of each site, and the figures by which the answers are compared."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from gridkeel.errors import InputError, suggest
from gridkeel.site.community import Community
from gridkeel.site.coverage import When, period, planning_step
from gridkeel.site.site import Site
from gridkeel.studies import single_plan
from gridkeel.studies.backtest import backtest
from gridkeel.studies.cluster import report_share
from gridkeel.studies.community.backtest import backtest_community
from gridkeel.studies.community.offer import offer_community
from gridkeel.studies.community.plan import plan_community
from gridkeel.studies.community.whole import whole_site
from gridkeel.studies.offer import offer

Answer = dict[str, Any]  # as the command prints it with --json
Kind = Literal["plan", "offer", "backtest"]
_HEADLINES = ("offer_kw", "limit_kw", "delivery_probability", "expected_cost", "objective")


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

    def pinned(self, subject: Site | Community) -> Question:
        """With the times that this site would choose, so that other sites are asked about the same ones."""
        site = subject if isinstance(subject, Site) else whole_site(subject)
        if self.kind == "backtest":
            first, stop = period(site, self.start, self.end)
            return replace(self, start=self.start or site.timeline.iso(first), end=self.end or site.timeline.iso(stop))
        return replace(self, at=self.at or site.timeline.iso(planning_step(site, None)))

    def answer(self, subject: Site | Community) -> Answer:
        """A plan's or an offer's also has `until`, the end of its last step."""
        run: Any
        if self.kind == "backtest":
            run = backtest if isinstance(subject, Site) else backtest_community
            policies = self.policies or ["controller"]
            return run(subject, self.start, self.end, policies, progress=report_share, workers=1).to_json()
        if self.kind == "plan":
            run = single_plan.plan if isinstance(subject, Site) else partial(plan_community, workers=1)
            made = run(subject, self.at)
        elif self.price_per_kw is None:
            raise InputError("an offer needs a price. Give --price-per-kw, or --vary offer.price_per_kw=A,B,C.")
        else:
            run = offer if isinstance(subject, Site) else offer_community
            options = {"prices": self.prices} | ({} if self.reliability is None else {"reliability": self.reliability})
            made = run(subject, self.at, self.start, self.end, self.price_per_kw, **options)
        span = getattr(made, "plan", made).span
        return made.to_json() | {"until": span.timeline.iso(span.stop)}


def subject_of(answer: Answer) -> Answer:
    """Of a backtest, the figures of the controller, or else of its first policy."""
    return answer["policies"].get("controller") or next(iter(answer["policies"].values()))


def figures_of(answer: Answer) -> dict[str, float]:
    """An answer's single numbers, the headline first."""
    if "policies" not in answer:
        figures = {key: answer.get(key) for key in _HEADLINES} | {"peak_kw": max(0.0, *answer["grid_kw"])}
        figures |= answer["totals"] | {"shortfalls": len(answer["shortfalls"])}
        figures["p90_cost"] = answer["cost_spread"]["total"]["p90"] if answer["scenarios"] > 1 else None
        figures |= {f"{name}_cost": cost for name, cost in answer["costs"].items()}
        rest = {key: value for key, value in answer.items() if key not in _STRUCTURE}
        return _numbers(figures) | _numbers(rest)
    subject = subject_of(answer)
    figures = {key: subject[key] for key in ("cost", "share_of_perfect", "peak_kw", "self_sufficiency")}
    figures |= {f"{name}_policy_cost": run["cost"] for name, run in answer["policies"].items() if run is not subject}
    shared = {"saving": answer.get("saving")}
    figures |= subject["totals"] | {f"{name}_cost": cost for name, cost in subject["costs"].items()}
    return _numbers(figures) | _numbers(subject["parts"]) | _numbers(answer["findings"]) | _numbers(shared)


_STRUCTURE = frozenset(
    {"version", "scenarios", "costs", "cost_spread", "totals", "command", "assets", "markets", "members"}
)


def _numbers(block: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    found: dict[str, float] = {}
    for key, value in block.items():
        if isinstance(value, Mapping):
            found |= _numbers(value, f"{prefix}{key}_")
        elif isinstance(value, int | float) and not isinstance(value, bool):
            found[f"{prefix}{key}"] = float(value)
    return found
