"""ADMM with members whose site files are at hand, and who answer from local cores or a cluster."""

import pickle
import uuid
from collections.abc import Iterator, Mapping

import numpy as np

from gridkeel.community.admm import Admm, CoordinatedPlan, Proposal
from gridkeel.community.aggregate import member_sites
from gridkeel.community.coordinator import Coordinator
from gridkeel.community.subproblem import MemberProblem, PriceSignal, Subproblem
from gridkeel.parallel.workers import Failure, Workers
from gridkeel.site.community import Community

_warm: dict[str, dict[tuple[str, float], Subproblem]] = {}  # on each worker: by negotiation, member and size


def agree(community: Community, coordinator: Coordinator, workers: Workers) -> CoordinatedPlan:
    """Return the plan that ADMM arrives at, with each member's own plan behind it."""
    problems = {name: coordinator.member_problem(name, site) for name, site in member_sites(community).items()}
    highest_price = coordinator.highest_price_per_kwh
    sealed, negotiation = {name: pickle.dumps(each) for name, each in problems.items()}, uuid.uuid4().hex

    def ask(terms: Mapping[str, PriceSignal]) -> Iterator[tuple[str, Proposal | Failure]]:
        messages = []
        for name, own in terms.items():
            if admm.round >= (community.members[name].silent_after_rounds or np.inf):
                yield name, Failure("silent_after_rounds")
            else:
                messages.append((name, (negotiation, name, sealed[name], admm.size_kw, own)))
        yield from workers.each(_respond, messages)

    admm = Admm(community.sharing, coordinator, ask)
    agreed = admm.agree()
    _warm.pop(negotiation, None)
    for name, problem in problems.items():
        agreed.members[name] = problem.plan_at(coordinator.mean(admm.exchanges[name]), admm.size_kw, highest_price)
    return agreed


def _respond(message: tuple[str, str, bytes, float, PriceSignal]) -> Proposal:
    """Return a member's proposal. Any worker can answer: a warm one is faster."""
    negotiation, name, member_problem, size_kw, terms = message
    if negotiation not in _warm:
        for earlier in list(_warm)[:-1]:
            _warm.pop(earlier, None)
    subproblems = _warm.setdefault(negotiation, {})
    subproblem = subproblems.pop((name, size_kw), None)
    if subproblem is None:
        own: MemberProblem = pickle.loads(member_problem)
        subproblem = Subproblem(own.site, own.formulate, size_kw)
    exchange_kw = subproblem.respond(terms).exchange_kw
    subproblems[name, size_kw] = subproblem
    return Proposal(exchange_kw.round(7), subproblem.has_integers)
