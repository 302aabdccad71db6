"""One control step: from what is known and the state to a command."""

from collections.abc import Callable, Sequence

from gridkeel.control.adjustments import balance_island, keep_limits, keep_reserves, share_error, track_schedule
from gridkeel.control.decision import Decision
from gridkeel.control.island_strategy import UnitCommitment
from gridkeel.control.storage_strategy import DynamicProgramming
from gridkeel.control.strategies import SOLVER_STRATEGIES, ControlProblem, Strategy, select
from gridkeel.forecast.forecaster import Forecaster
from gridkeel.model.command import Command
from gridkeel.model.operation import State
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.planner import Planner
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView

Adjustment = Callable[[Command, Decision], Command]
STRATEGIES = (DynamicProgramming(), UnitCommitment(), *SOLVER_STRATEGIES)  # in the order in which they are tried
ADJUSTMENTS = (keep_limits, keep_reserves, share_error, track_schedule, balance_island)


class Pipeline:
    """A site's forecaster, planner and strategies. It is handed only what is known, so it cannot look ahead."""

    def __init__(self, site: Site, strategies: Sequence[Strategy] = STRATEGIES) -> None:
        self.site, self.strategies = site, strategies
        self.forecaster, self.planner = Forecaster(site), Planner(site)

    def step(self, known: AsOfView, state: State) -> tuple[Decision, Command]:
        """Return this step's decision and its command. Raises SolveError if none is found."""
        scenario_set = self.forecast(known, self._steps_beyond_horizon(known, state))
        problem = self.build(state, scenario_set)
        strategy = select(problem, self.strategies)
        decision = strategy.solve(problem)
        return decision, command_for(decision)

    def forecast(self, known: AsOfView, steps: int | None = None) -> ScenarioSet:
        """Return as many scenarios as the site's plans use, over its horizon unless told otherwise."""
        return self.forecaster.scenario_set(known, steps, self.planner.scenarios_wanted)

    def build(self, state: State, scenario_set: ScenarioSet) -> ControlProblem:
        return ControlProblem(self.planner, state, scenario_set, self.planner.build(state, scenario_set))

    def _steps_beyond_horizon(self, known: AsOfView, state: State) -> int | None:
        """Return how far a plan has to look for what was sold, if the site's horizon falls short of that."""
        markets = self.site.markets.items()
        end = max(each.looks_until(state.markets[name], known.timeline, known.now) for name, each in markets)
        return end - known.now if end - known.now > self.site.horizon_steps else None


def command_for(decision: Decision, adjustments: Sequence[Adjustment] = ADJUSTMENTS) -> Command:
    """Return each asset's rule for a decision, with the adjustments applied in order."""
    rules = {name: asset.rule(decision.assets[name]) for name, asset in decision.site.assets.items()}
    command = Command(rules, decision.target_kw, decision.cap_kw, reason=decision.reason, strategy=decision.strategy)
    for adjust in adjustments:
        command = adjust(command, decision)
    return command
