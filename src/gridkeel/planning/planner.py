"""From Site, State and Outlook to a Plan."""

from __future__ import annotations

from collections.abc import Sequence

from gridkeel.forecast.reduction import representative
from gridkeel.lp import Solver
from gridkeel.parts.operation import State
from gridkeel.parts.outlook import Outlook
from gridkeel.parts.problem import Problem, Stance
from gridkeel.planning import rules, shared_schedule
from gridkeel.planning.beyond import ForcedPeaks
from gridkeel.planning.closing import Flow
from gridkeel.planning.command import Command
from gridkeel.planning.draft import Addition, Draft, describe
from gridkeel.planning.plan import Plan
from gridkeel.site.site import Site

# Unless the site says how many scenarios it wants: those drawn, and those kept where each one makes the program grow.
DRAWN, AFFORDABLE, AFFORDABLE_WITH_INTEGERS = 60, 10, 4


class Planner:
    """Makes one plan after another for a site, on a warm solver."""

    def __init__(self, site: Site) -> None:
        self.site, self.settings = site, site.planning
        self.solver = Solver(self.settings.mip_gap, self.settings.time_limit.total_seconds())
        self.forced_peaks = ForcedPeaks()

    @property
    def scenarios_wanted(self) -> int:
        """How many to draw. With 1, the outlook is the point forecast."""
        return 1 if self.settings.method == "deterministic" else self.settings.scenarios or DRAWN

    def plan(self, state: State, outlook: Outlook, additions: Sequence[Addition] = (), *, plain: bool = False) -> Plan:
        """`plain` asks for the extensive form, even where the fast one would do."""
        return self.solve(self.describe(state, outlook, additions), plain=plain)

    def describe(self, state: State, outlook: Outlook, additions: Sequence[Addition] = ()) -> Problem:
        if self.settings.method == "deterministic":
            outlook = outlook.mean()
        adapts = self.settings.recourse == "full" and outlook.scenarios > 1
        follows = self.settings.command == "follow" and outlook.drawn and outlook.scenarios > 1 and not adapts
        model = describe(self.site, state, outlook, Stance(adapts, follows), additions)
        if (
            outlook.drawn
            and not (self.settings.scenarios or self.settings.reduce)
            and outlook.scenarios > AFFORDABLE_WITH_INTEGERS
        ):
            affordable = _affordable_scenarios(model)
            if affordable < outlook.scenarios:
                fewer = representative(outlook, affordable)
                return describe(self.site, state, fewer, Stance(adapts, follows), additions)
        return model

    def solve(self, model: Problem, *, plain: bool = False) -> Plan:
        draft = Draft(model, self.settings.risk, self.forced_peaks, plain=plain)
        return Plan(self.site, draft, self.solver.solve(model.program))

    def first_command(self, plan: Plan) -> Command:
        """The command for the first step of the plan that was solved last."""
        follows = self.settings.command == "follow"
        return rules.command_for(plan, 0, rules.bands(plan, self.solver) if follows else None)

    def later_command(self, plan: Plan, lead: int) -> Command:
        """The command for a later step, where no newer plan exists."""
        return rules.command_for(plan, lead)


def _affordable_scenarios(model: Problem) -> int:
    more, less = model.meter.marginal_prices()
    if model.program.integers or (less > more).any():
        return AFFORDABLE_WITH_INTEGERS
    return DRAWN if shared_schedule.suits(model, Flow.of(model), model.meter.kinks) else AFFORDABLE
