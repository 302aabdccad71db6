"""A solved plan: schedules, costs by name, their spread, and shortfalls."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gridkeel.lp import Operand, Solution, spread
from gridkeel.model.command import Command
from gridkeel.model.meter import SUBMETERS_FLOW, Curtailment
from gridkeel.model.operation import ELECTRICITY, added
from gridkeel.model.scenarios import weighted_quantiles
from gridkeel.model.settings import LARGEST
from gridkeel.optimization.deliverable import deliverable_kw
from gridkeel.optimization.formulation import Formulation
from gridkeel.optimization.lazy_cuts import LazyCuts
from gridkeel.optimization.results import heading, rounded, self_sufficiency
from gridkeel.optimization.shortfalls import Shortfall, shortfalls_of
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats, Frame


class Plan:
    """What each asset should do over the horizon. Powers are means over scenarios, and positive is consumption.

    Public: `status`, `expected_cost`, `objective`, `costs`, `shortfalls`, `notes`, `to_frame()` and `to_json()`.
    """

    def __init__(self, site: Site, formulation: Formulation, solution: Solution) -> None:
        self.site, self.formulation, self.solution = site, formulation, solution
        self.model, self.span = formulation.model, formulation.model.span
        self.probabilities = self.model.scenario_set.probabilities
        self.notes = [*self.model.scenario_set.notes, *self.model.notes]
        self.command: Command | None = None
        self.details: dict[str, Any] = {}  # further keys of the JSON form

    def __repr__(self) -> str:
        return f"Plan({self.site.name!r}, status={self.status!r}, expected_cost={self.expected_cost:.2f})"

    @property
    def status(self) -> str:
        return "optimal" if self.solution.optimal else "feasible"

    @property
    def expected_cost(self) -> float:
        return sum(self.costs.values(), 0.0)

    @cached_property
    def objective(self) -> float:
        return self.solution.objective - sum(float(self.solution[cost].sum()) for cost in self.formulation.tie_breaks)

    @cached_property
    def costs(self) -> dict[str, float]:
        return {name: float(self.probabilities @ costs) for name, costs in self.scenario_costs.items()}

    @property
    def unbilled_cost(self) -> float:
        """What steers the plan but is on no bill: chiefly the worth of the energy that is left, as a negative cost."""
        unnamed = (self.solution[cost] for name, cost in self.model.costs if name is None)
        return sum(float(self.model.mean(each.reshape(len(each), -1)).sum()) for each in unnamed)

    @property
    def is_fast(self) -> bool:
        return isinstance(self.formulation.meter_formulation, LazyCuts)

    @cached_property
    def _outcome(self) -> tuple[Floats, list[Floats]]:
        return self.formulation.meter_formulation.outcome(self.solution)

    @property
    def exchange_kw(self) -> Floats:
        """Scenarios × steps."""
        return self._outcome[0]

    @property
    def curtailments_kw(self) -> list[tuple[Curtailment, Floats]]:
        """How much is curtailed or shed."""
        return list(zip(self.model.meter.curtailments, self._outcome[1], strict=True))

    @cached_property
    def grid_kw(self) -> Floats:
        return self.probabilities @ self._connection_kw

    @property
    def _connection_kw(self) -> Floats:
        """Scenarios × steps: the exchange, with what passes any submeters."""
        offset_kw = self.model.flows[ELECTRICITY].get(SUBMETERS_FLOW)
        return self.exchange_kw if offset_kw is None else self.exchange_kw - self.solution[offset_kw]

    @cached_property
    def scenario_costs(self) -> dict[str, Floats]:
        """Each named cost in each scenario."""
        model, meter = self.model, self.model.meter
        amounts: list[tuple[str | None, Floats]] = []
        for knot in meter.breakpoints:
            amounts += zip((knot.above_name, knot.below_name), knot.sides(self.exchange_kw, model.hours), strict=True)
        amounts += [(peak.name, peak.costs(self.exchange_kw)) for peak in meter.peaks if peak.name]
        for curtailment, used_kw in self.curtailments_kw:
            amounts.append((curtailment.name, used_kw * (curtailment.cost_per_kwh * model.hours)))
        return self._by_name(amounts + [(name, self.solution[cost]) for name, cost in model.costs])

    @property
    def scenario_totals(self) -> Floats:
        return sum(self.scenario_costs.values(), np.zeros(len(self.probabilities)))

    @cached_property
    def tallies(self) -> dict[str, float]:
        imported_kwh = np.maximum(self._connection_kw, 0) * self.model.hours
        amounts = [(name, imported_kwh * per_kwh) for name, per_kwh in self.model.meter.import_tallies.items()]
        totals = self._by_name(amounts + [(name, self.solution[amount]) for name, amount in self.model.tallies])
        return {name: float(self.probabilities @ total) for name, total in totals.items()}

    def _by_name(self, amounts: Sequence[tuple[str | None, Floats]]) -> dict[str, Floats]:
        none = np.zeros(len(self.probabilities))
        return added({name: none + amount.reshape(len(amount), -1).sum(axis=1)} for name, amount in amounts if name)

    def mean(self, values: Operand, solution: Solution | None = None) -> Floats:
        """An expression's mean over the scenarios, by step."""
        numbers = (solution or self.solution)[values]
        return spread(self.model.mean(numbers)[0] if numbers.ndim > 1 else numbers, (self.model.steps,))

    def called_kw(self) -> Floats:
        """The calls on sold reserves that the plan's powers include, by step."""
        return sum(
            (self.mean(each.called_kw) for each in self.model.reserve_commitments.values()), np.zeros(self.model.steps)
        )

    def power_kw(self, asset: str, carrier: str = ELECTRICITY, solution: Solution | None = None) -> Floats:
        """Return an asset's mean power before curtailing and shedding."""
        return self.mean(self.model.flows[carrier].get(asset, 0.0), solution)

    @cached_property
    def assets(self) -> dict[str, dict[str, Floats]]:
        """By asset: `power_kw`, its flows of other carriers, and what it shows."""
        model = self.model
        columns = {name: {"power_kw": self.power_kw(name)} for name in self.site.assets}
        for curtailment, used_kw in self.curtailments_kw:
            mean_kw = columns[curtailment.owner]["curtailed_kw" if curtailment.sign > 0 else "shed_kw"] = self.mean(
                used_kw
            )
            columns[curtailment.owner]["power_kw"] = columns[curtailment.owner]["power_kw"] + curtailment.sign * mean_kw
        for name, own in columns.items():
            others = (carrier for carrier, flows in model.flows.items() if carrier != ELECTRICITY and name in flows)
            own |= {f"{carrier}_kw": self.power_kw(name, carrier) for carrier in others}
            own |= {key: self.mean(values) for key, values in model.shown[name].items()}
        return columns

    @cached_property
    def markets(self) -> dict[str, dict[str, Floats]]:
        """What each market shows, by step."""
        shown = {name: own for name, own in self.model.shown.items() if name not in self.site.assets and own}
        return {name: {key: self.mean(values) for key, values in own.items()} for name, own in shown.items()}

    @cached_property
    def free_kw(self) -> tuple[Floats, Floats]:
        """The power still free in each step, up and down: what the assets could deliver for the whole step."""
        model, by_asset = self.model, (dict[str, Floats](), dict[str, Floats]())
        for name, room in model.headrooms().items():
            commitment = model.reserve_commitments.get(name)  # its spare power is net of the reserves that it holds
            sides = [
                (room.up_kw, room.stored_kwh, commitment.spare_up_kw if commitment else []),
                (room.down_kw, room.room_kwh, commitment.spare_down_kw if commitment else []),
            ]
            for side, (power_kw, energy_kwh, spare_kw) in enumerate(sides):
                limits = [power_kw, *([energy_kwh[1] / model.hours] if energy_kwh else []), *spare_kw]
                by_asset[side][name] = np.maximum(np.min([self.mean(limit) for limit in limits], axis=0), 0)
        free = [sum(deliverable_kw(self, each, side).values()) for side, each in enumerate(by_asset)]
        up_kw = self.mean(np.minimum(model.meter.max_export_kw, LARGEST) - model.held_kw[0]) + self.grid_kw
        down_kw = self.mean(np.minimum(model.meter.max_import_kw, LARGEST) - model.held_kw[1]) - self.grid_kw
        return np.clip(up_kw, 0, free[0]), np.clip(down_kw, 0, free[1])

    @cached_property
    def shortfalls(self) -> list[Shortfall]:
        return shortfalls_of(self.model, self.solution, self.exchange_kw, self.curtailments_kw)

    @cached_property
    def cost_spread(self) -> dict[str, dict[str, float]]:
        """P10, P50 and P90 of each cost over the scenarios, and of their total."""
        costs = self.scenario_costs | {"total": self.scenario_totals}
        quantiles = {
            name: weighted_quantiles(each, self.probabilities, [0.1, 0.5, 0.9]) for name, each in costs.items()
        }
        return {name: dict(zip(("p10", "p50", "p90"), rounded(each), strict=True)) for name, each in quantiles.items()}

    def columns(self) -> dict[str, Floats]:
        """Every schedule under its column name."""
        columns = {"grid_kw": self.grid_kw}
        for name, own in (self.assets | self.markets).items():
            columns |= {f"{name}_{'kw' if key == 'power_kw' else key}": values for key, values in own.items()}
        return columns

    def to_frame(self) -> Frame:
        """A row for each step: `grid_kw`, and for each asset `NAME_kw` and, for a storage, `NAME_soc`."""
        return self.span.frame(self.columns())

    def to_json(self) -> dict[str, Any]:
        """Return what `gridkeel plan --json` prints."""
        schedules = {
            group: {name: {key: rounded(values) for key, values in own.items()} for name, own in parts.items()}
            for group, parts in (("assets", self.assets), ("markets", self.markets))
        }
        return {
            **heading(self.site),
            "status": self.status,
            **({} if self.solution.optimal else {"gap": self.solution.gap}),
            "expected_cost": self.expected_cost,
            "objective": self.objective,
            "costs": self.costs,
            "cost_spread": self.cost_spread,
            "scenarios": len(self.probabilities),
            "time": self.span.iso(),
            "grid_kw": rounded(self.grid_kw),
            **schedules,
            "free_up_kw": rounded(self.free_kw[0]),
            "free_down_kw": rounded(self.free_kw[1]),
            "totals": self.totals,
            "shortfalls": [shortfall._asdict() for shortfall in self.shortfalls],
            "strategy": self.command.strategy if self.command else None,
            "command": self.command.to_json() if self.command else None,
            "notes": self.notes,
            **self.details,
        }

    @cached_property
    def totals(self) -> dict[str, float]:
        """Expected energies and emissions over the horizon."""
        hours = self.model.hours
        imported = float(self.probabilities @ np.maximum(self._connection_kw, 0).sum(axis=1) * hours)
        powers = [(own["power_kw"], "soc" in own) for own in self.assets.values()]
        return {
            "import_kwh": imported,
            "export_kwh": imported - float(self.grid_kw.sum() * hours),
            "self_sufficiency": self_sufficiency(imported, powers, hours) or 0.0,
            "emissions_kg": 0.0,
        } | self.tallies
