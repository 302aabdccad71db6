"""What would a community have saved on its members' own history, against each of them alone?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, get_args

import numpy as np

from gridkeel.community.aggregate import aggregate_site
from gridkeel.community.cost_allocation import Accounts, tariff_bill
from gridkeel.community.fees import FEE
from gridkeel.community.plant import CommunityPolicy
from gridkeel.community.valuation import CommunityValuation, MemberAdjustments
from gridkeel.model.operation import added
from gridkeel.model.problem import Problem
from gridkeel.optimization.perfect_foresight import build_with_perfect_foresight
from gridkeel.optimization.results import self_sufficiency
from gridkeel.parallel.jobs import Progress, side_by_side
from gridkeel.parallel.workers import Workers, open_workers
from gridkeel.simulation.closed_loop import Run, simulate
from gridkeel.site.community import PRICE_BLOCKS, Community, Coordination
from gridkeel.site.coverage import When, period
from gridkeel.studies.backtest import Backtest, notes_on, policy_names, run_policy

DEFAULT_POLICIES = ("controller", "alone", "idle", "self_consumption", "perfect")
_POLICIES = (*DEFAULT_POLICIES, "central", "distributed", "selfish")
_EFFORT = {"idle": 1.0, "self_consumption": 1.0, "perfect": 3.0, "distributed": 400.0, "selfish": 400.0}


@dataclass(repr=False, kw_only=True)
class CommunityBacktest(Backtest):
    """A Backtest, in which each member is an asset. Also public: `saving` and `bills`."""

    community: Community

    @property
    def saving(self) -> float | None:
        """The saving against the members alone, in comparable costs."""
        return self.comparable_costs["alone"] - self.comparable_costs[self.subject] if "alone" in self.runs else None

    @cached_property
    def accounts(self) -> Accounts | None:
        """The members' accounts. None without their runs alone, and a run of the community."""
        run, names = self.runs[self.subject], list(self.community.members)
        if "alone" not in self.runs or run is self.runs["alone"] or run.step_costs is None:
            return None
        exchange_kw = np.array([run.log[f"{name}_kw"][None] for name in names])
        own, alone = (
            np.array([each.log[f"{name}_cost"].sum() for name in names]) for each in (run, self.runs["alone"])
        )
        adjustments = [run.member_adjustments[name] - self.runs["alone"].member_adjustments[name] for name in names]
        fee_per_kwh, prices = self.community.sharing.fee_per_kwh, self._prices()
        bill = tariff_bill(self.site, self.site.opening_state(self.span.start), prices)
        return Accounts(names, exchange_kw, own, alone, run.cost, prices, fee_per_kwh, np.array(adjustments), bill)

    def _prices(self) -> Problem:
        markets = {key: each for key, each in self.site.markets.items() if key in (*PRICE_BLOCKS, FEE)}
        bare = replace(self.site, assets={}, markets=markets)
        return build_with_perfect_foresight(bare, bare.opening_state(self.span.start), self.span)

    @cached_property
    def bills(self) -> dict[str, dict[str, Any]]:
        """By member: `bill`, `alone_cost`, `gain`, `loses`, and `bills` under each rule."""
        return self.accounts.statements(self.community.sharing.billing) if self.accounts else {}

    def figures(self, policy: str) -> dict[str, Any]:
        log, shared = self.runs[policy].log, self.community.shared
        stems = [f"{name}_{key}" for name, each in self.community.members.items() for key in each.joined.assets]
        powers = [(log[f"{stem}_kw"], f"{stem}_soc" in log) for stem in (*stems, *shared.assets)]
        share = self_sufficiency(self.runs[policy].tallies["import_kwh"], powers, self.span.timeline.hours)
        return super().figures(policy) | {"self_sufficiency": share}

    def to_json(self) -> dict[str, Any]:
        sharing, flows = self.community.sharing, self.accounts.flows() if self.accounts else []
        shared = {"coordination": {"method": sharing.coordination}, "saving": self.saving, "billing": sharing.billing}
        return super().to_json() | shared | {"members": self.bills, "flows": flows}


def backtest_community(
    community: Community,
    start: When = None,
    end: When = None,
    policies: Sequence[str] | None = None,
    *,
    progress: Progress | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> CommunityBacktest:
    """Backtest a community. The policy `controller` is the file's own coordination, and each other is one too."""
    names = policy_names(policies or DEFAULT_POLICIES, _POLICIES)
    whole = aggregate_site(community)
    span = period(whole, start, end)
    ways = {name: community.sharing.coordination if name == "controller" else name for name in names}
    distinct = list(dict.fromkeys(ways.values()))
    valuation = CommunityValuation(community, span)
    jobs = [partial(_run, valuation, way, cluster) for way in distinct]
    count = 1 if len(span) * len(community.members) < 200 else workers
    runs = side_by_side(jobs, [_EFFORT.get(way, 40.0) for way in distinct], progress, count)
    by_name = {name: runs[distinct.index(way)] for name, way in ways.items()}
    return CommunityBacktest(
        whole, span, by_name, notes_on(whole, span), valuation=valuation.common, community=community
    )


def _run(valuation: CommunityValuation, way: str, cluster: str | None, progress: Progress) -> Run:
    community, span = valuation.community, valuation.span
    if way == "alone":
        return _alone(valuation, progress)
    if way == "perfect":
        return valuation.perfect()
    coordinated = community.coordinated(way if way in get_args(Coordination) else "central")
    with open_workers(cluster=cluster) if cluster and way == "distributed" else Workers() as workers:
        adjustments = MemberAdjustments(valuation)
        policy = CommunityPolicy(coordinated, way, workers, adjustments.step)
        return adjustments.add_to(simulate(policy.site, policy, span, progress, valuation=valuation.common))


def _alone(valuation: CommunityValuation, progress: Progress) -> Run:
    """Each with its own controller, blind to the shared limits. Common assets are not there."""
    community, span = valuation.community, valuation.span
    runs: dict[str, Run] = {}
    for name, member in community.members.items():
        runs[name] = run_policy(
            member.alone,
            "controller",
            span,
            lambda share: progress((len(runs) + share) / len(community.members)),
            valuation.members[name],
        )
    grid_kw = np.sum([run.log["grid_kw"] for run in runs.values()], axis=0)
    log = {"grid_kw": grid_kw} | {f"{name}_kw": np.zeros(len(span)) for name in community.shared.assets}
    for name, run in runs.items():
        assert run.step_costs is not None
        log |= {f"{name}_{'kw' if key == 'grid_kw' else key}": values for key, values in run.log.items()}
        log[f"{name}_cost"] = run.step_costs + run.speculative_cost / len(span)
    tallies, hours = added(run.tallies for run in runs.values()), span.timeline.hours
    import_kw, export_kw = community.shared.connection_kw
    beyond_kw = np.maximum(np.maximum(grid_kw - import_kw, -grid_kw - export_kw), 0)
    tallies["beyond_connection_kwh"] = tallies.get("beyond_connection_kwh", 0.0) + float(beyond_kw.sum()) * hours
    step_costs = np.sum([run.step_costs for run in runs.values() if run.step_costs is not None], axis=0)
    notes = [f"{name}: {note}" for name, run in runs.items() for note in run.notes]
    together = Run(added(run.costs for run in runs.values()), tallies, log, step_costs, notes=notes)
    together.adjustments = added(run.adjustments for run in runs.values())
    together.member_adjustments = {name: sum(run.adjustments.values(), 0.0) for name, run in runs.items()}
    return together
