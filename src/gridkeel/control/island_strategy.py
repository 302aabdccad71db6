"""The strategy for an island with storage and generators: unit commitment by dynamic programming."""

from math import inf

import numpy as np

from gridkeel.control.decision import Decision
from gridkeel.control.storage_strategy import asks_for_schedule, schedule_others
from gridkeel.control.strategies import SOLVER_STRATEGIES, ControlProblem, Strategy, select
from gridkeel.model.operation import Planned
from gridkeel.optimization.dynamic_programming.decomposition import coupling_rows, scheduled_assets, scheduled_kw
from gridkeel.optimization.dynamic_programming.problem import as_one, fast_storages
from gridkeel.optimization.dynamic_programming.unit_commitment import MOST_COMMITMENTS, best_action, commitment_count
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.relax_and_fix import units_on


class UnitCommitment(Strategy):
    """Stochastic dynamic programming over the stored energy, the running units and a Markov chain of the net load.

    Wood, Wollenberg and Sheblé, "Power Generation, Operation, and Control", chapter 4. The two rules that it improves
    on are those of Barley and Winn, "Optimal dispatch strategy in remote hybrid power systems".
    """

    name = "unit_commitment"

    def obstacle(self, problem: ControlProblem) -> str | None:
        model = problem.model
        if not model.meter.is_cut_off.all() or not model.units:
            return "the site is no island with generators that start within a step"
        if reason := asks_for_schedule(problem):
            return reason
        units = {name: describe() for name, describe in model.units.items()}
        if commitment_count(units) > MOST_COMMITMENTS:
            return f"the units can run in more than {MOST_COMMITMENTS} ways"
        firm_kw = sum(np.min(each.max_kw) * each.units for each in units.values() if each.fuel_kwh == inf)
        prices = {each.cost_per_kwh for each in model.meter.curtailments if each.sign < 0}
        is_short = len(prices) > 1 and model.mean(model.net_load_kw()).max() > firm_kw
        return "loads of several priorities may have to be rationed" if is_short else None

    def solve(self, problem: ControlProblem) -> Decision:
        planner, model, site = problem.planner, problem.model, problem.planner.site
        storages, units = fast_storages(model), {name: describe() for name, describe in model.units.items()}
        fast, others = {*storages, *units, *model.balancing}, None
        assets = dict.fromkeys(site.assets, Planned(0.0, None, 0.0, 0.0, {}))
        if scheduled_assets(model, fast) or coupling_rows(model, fast):
            if (scheduled := schedule_others(self, problem, fast)) is None:
                return select(problem, SOLVER_STRATEGIES).solve(problem)
            assets |= {name: each for name, each in scheduled.assets.items() if name not in fast}
            others = scheduled.source
        action = best_action(
            model, as_one(model, storages.values()), units, scheduled_kw(others, fast) if others else 0.0
        )
        assets |= dict.fromkeys(storages, Planned(0.0, (-inf, inf), 0.0, 0.0, {}))
        for name, each in units.items():
            on, rated_kw = action.running[name], float(np.ravel(each.max_kw)[0])
            loaded_kw = each.min_kw + (rated_kw - each.min_kw) * action.loading
            assets[name] = Planned(
                -loaded_kw * on, None, 0.0, 0.0, {"on": on, "loaded_kw": loaded_kw, "rated_kw": rated_kw}
            )

        def schedule() -> Plan:
            reduced = planner.reduce_scenarios(model, problem.state)
            for name, on in units_on(reduced).items():  # the plan starts with the command's units
                reduced.require(on[:, :1] >= action.running.get(name, 0))
            return planner.solve(reduced)

        running = sum(action.running.values())
        doing = (
            f"{running} of the units run{'s' * (running == 1)}"
            if running
            else "units start only if storage falls short"
        )
        reason = f"A stored kWh is worth {action.worth_per_kwh:.3f} {site.currency} later, so {doing}."
        return Decision(self.name, site, model, assets, 0.0, inf, reason, schedule)
