"""Assets behind one limit: a hybrid inverter, or a cable."""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from math import inf
from typing import Self

from pydantic import Field, model_validator

from gridkeel.errors import suggest
from gridkeel.lp import total
from gridkeel.model.component import MARKETS, Asset, Market
from gridkeel.model.operation import Circuit, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import NonNegative, Settings


class Inverter(Settings):
    """PV and batteries on one hybrid inverter. PV that its limit would clip can still charge them."""

    assets: list[str] = Field(min_length=1, description="The names of the assets on its DC side.")
    max_kw: NonNegative = Field(description="The most power on its AC side, either way.")


class Cable(Settings):
    """Assets that share a cable or a fuse, such as the chargers of a car park."""

    assets: list[str] = Field(min_length=1, description="The names of the assets behind it.")
    max_import_kw: NonNegative | None = Field(None, description="The most they take together. Default: no limit.")
    max_export_kw: NonNegative | None = Field(None, description="The most they give together. Default: no limit.")

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.max_import_kw is None and self.max_export_kw is None:
            raise ValueError("limits nothing. Give max_import_kw, max_export_kw or both.")
        return self


@MARKETS.register("circuits")
class Circuits(Market):
    """Limits on the summed power of some assets. An asset may stand behind several."""

    inverters: list[Inverter] = Field([], max_length=1000, description="Hybrid inverters.")
    cables: list[Cable] = Field([], max_length=1000, description="Shared cables and fuses.")

    @cached_property
    def circuits(self) -> dict[str, Circuit]:
        """The circuits, by their place in the block."""
        inverters = {
            f"inverters.{index}": Circuit(tuple(dict.fromkeys(each.assets)), -each.max_kw, each.max_kw)
            for index, each in enumerate(self.inverters)
        }
        return inverters | {
            f"cables.{index}": Circuit(
                tuple(dict.fromkeys(each.assets)), -_most(each.max_export_kw), _most(each.max_import_kw)
            )
            for index, each in enumerate(self.cables)
        }

    def validation_errors(
        self, assets: Mapping[str, Asset], markets: Mapping[str, Market], method: str
    ) -> Iterator[str]:
        for place, circuit in self.circuits.items():
            for name in circuit.assets:
                if name not in assets:
                    yield f"{place} names '{name}', which is no asset. {suggest(name, assets)}"
                elif place.startswith("inverters") and not getattr(assets[name], "curtailable", True):
                    yield f"{place} clips what '{name}' gives beyond its limit. Give '{name}' `curtailable: true`."

    def build(self, model: Problem, state: None) -> None:
        model.circuits += self.circuits.values()
        for place, circuit in self.circuits.items():
            model.afterwards(partial(_hold, model, place, circuit))

    def apply_limits(self, state: None, now: StepContext) -> None:
        now.circuits += self.circuits.values()


def _most(limit_kw: float | None) -> float:
    return inf if limit_kw is None else limit_kw


def _hold(model: Problem, place: str, circuit: Circuit) -> None:
    """A soft constraint, since loads alone may pass the limit. It outweighs the assets' own soft constraints."""
    power = total(map(model.power_of, circuit.assets))
    least_kw, most_kw = model.program.bounds(power)
    if (most_kw > circuit.most_kw).any():
        model.soft_constraint(f"{place} takes more than its limit", power - circuit.most_kw, "kW", 10 * model.hours)
    if (least_kw < circuit.least_kw).any():
        model.soft_constraint(f"{place} gives more than its limit", circuit.least_kw - power, "kW", 10 * model.hours)
