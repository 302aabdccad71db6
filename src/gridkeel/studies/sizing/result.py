"""What a sizing found."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridkeel.optimization.results import heading
from gridkeel.site.site import Site
from gridkeel.studies.economics import Project
from gridkeel.studies.sizing.designs import Design, DesignSpace, Operation
from gridkeel.timeseries.timeline import Frame, Span


class Curve(NamedTuple):
    """The estimated cost against one size, with the others as in the answer."""

    sizes: list[float]
    net_present_cost: list[float]
    loses_too_much_load: list[bool]


class Sensitivity(NamedTuple):
    """The answer's sizes under one change, and the sizes that the corrected estimate would then choose."""

    change: str
    factor: float
    net_present_cost: float
    net_present_value: float | None
    lost_load_share: float
    best_sizes: dict[str, float]


@dataclass(repr=False)
class Sizing:
    """A sizing's result. Public: `sizes`, `net_present_cost`, `cost_per_kwh`, `notes`, `to_frame()` and `to_json()`."""

    site: Site  # with each asset as one unit of size
    span: Span
    policy: str
    space: DesignSpace
    design: Design
    tried: dict[Design, Operation]
    baseline: tuple[Design, Operation] | None  # what the purchase is compared with
    curves: dict[str, Curve]
    warnings: list[str]
    remarks: list[str]
    sensitivities: list[Sensitivity] = field(default_factory=list)
    perfect_foresight: dict[str, float] | None = None

    def __repr__(self) -> str:
        return f"Sizing({self.sizes})"

    @property
    def notes(self) -> list[str]:
        return [*self.warnings, *self.remarks]

    @property
    def operation(self) -> Operation:
        return self.tried[self.design]

    @property
    def sizes(self) -> dict[str, float]:
        return self.sizes_of(self.design)

    def sizes_of(self, design: Design) -> dict[str, float]:
        return {name: float(size) for name, size in self.space.sizes(design).items()}

    @property
    def project(self) -> Project:
        return self.space.project(self.design, self.operation)

    @property
    def net_present_cost(self) -> float:
        return float(self.space.cost(self.design, self.operation))

    @property
    def cost_per_kwh(self) -> float | None:
        """The yearly equivalent of the net present cost, over the energy served. None where none is."""
        served_kwh = self.operation.served_kwh
        return self.net_present_cost / self.space.economics.annuity() / served_kwh if served_kwh > 1e-9 else None

    @property
    def gains(self) -> dict[str, float]:
        """The figures against the baseline, if there is one."""
        return self.space.economics.compared(self.project, self.space.project(*self.baseline)) if self.baseline else {}

    def columns(self) -> dict[str, list[Any]]:
        """Return every design that was backtested, the cheapest first."""
        rows = sorted((self._figures(*each) for each in self.tried.items()), key=lambda row: row["net_present_cost"])
        columns = {f"{name}_size": [row["sizes"][name] for row in rows] for name in self.space.names}
        return columns | {key: [row[key] for row in rows] for key in rows[0] if key != "sizes"}

    def to_frame(self) -> Frame:
        """A row for each design that was backtested: `NAME_size`, `net_present_cost` and `lost_load_share`."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def _figures(self, design: Design, operation: Operation) -> dict[str, Any]:
        return {
            "sizes": self.sizes_of(design),
            "net_present_cost": float(self.space.cost(design, operation)),
            "running_cost_per_year": operation.running_cost,
            "lost_load_share": round(float(operation.lost_load_share), 10),
        }

    def to_json(self) -> dict[str, Any]:
        """Return what `gridkeel size --json` prints."""
        economics, project, iso = self.space.economics, self.project, self.site.timeline.iso
        gains = ("saving_per_year", "net_present_value", "payback_years", "internal_rate_of_return")
        bought = {
            name: {"investment": float(each.investment), "life_years": min(float(each.life_years), 1000.0)}
            for (name, size), each in zip(self.sizes.items(), project.purchases, strict=True)
            if size
        }
        return {
            **heading(self.site),
            "from": iso(self.span.start),
            "to": iso(self.span.stop),
            "policy": self.policy,
            **self._figures(self.design, self.operation),
            "cost_per_kwh": self.cost_per_kwh,
            "served_kwh_per_year": self.operation.served_kwh,
            "products": {name: each and each.name for name, each in self.space.products(self.design).items()},
            "purchases": bought,
            "present_costs": {name: float(each) + 0.0 for name, each in economics.present_costs(project).items()},
            "cash_flows": {name: (each + 0.0).tolist() for name, each in economics.cash_flows(project).items()},
            "baseline": self.baseline and self._figures(*self.baseline),
            **dict(zip(gains, map(self.gains.get, gains), strict=True)),
            "backtests": [self._figures(*each) for each in self.tried.items()],
            "curves": {name: each._asdict() for name, each in self.curves.items()},
            "sensitivities": [each._asdict() for each in self.sensitivities],
            "perfect_foresight": self.perfect_foresight,
            "notes": self.notes,
        }
