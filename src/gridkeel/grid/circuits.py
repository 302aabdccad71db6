"""Assets behind one limit: a hybrid inverter, or a cable."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from math import inf
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gridkeel.errors import suggest
from gridkeel.lp import Expr, Numbers, total
from gridkeel.model.component import MARKETS, Asset, Market
from gridkeel.model.limits import PowerLimit, in_step, over_horizon
from gridkeel.model.meter import SUBMETERS_FLOW
from gridkeel.model.operation import ELECTRICITY, Circuit, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import Conflict, Settings, Share
from gridkeel.model.surplus import flows_kw, positive_part


class Inverter(Settings):
    """PV and batteries on one hybrid inverter. PV that its limit would clip can still charge them."""

    assets: list[str] = Field(min_length=1, description="The names of the assets on its DC side.")
    max_kw: PowerLimit = Field(description="The most power on its AC side, either way.")


def _whole_shares(written: Any) -> Any:
    if isinstance(written, list) and all(isinstance(name, str) for name in written):
        return dict.fromkeys(written, 1.0)
    if not isinstance(written, dict):
        raise ValueError("must be a list of names, like [car, pump], or their shares, like {car: 0.33, pump: 1}.")
    return written


Shares = Annotated[
    dict[str, Share], BeforeValidator(_whole_shares, json_schema_input_type=list[str] | dict[str, float])
]


class Cable(Settings):
    """Assets that share a cable or a fuse, such as the chargers of a car park."""

    assets: Shares = Field(
        min_length=1, description="The names of the assets behind it, or the share of each one's power that it carries."
    )
    max_import_kw: PowerLimit | None = Field(None, description="The most they take together. Default: no limit.")
    max_export_kw: PowerLimit | None = Field(None, description="The most they give together. Default: no limit.")
    plus_surplus: bool = Field(
        False, description="Whether what the rest of the site gives comes on top of `max_import_kw`."
    )

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.max_import_kw is None and self.max_export_kw is None:
            raise ValueError("limits nothing. Give max_import_kw, max_export_kw or both.")
        if self.plus_surplus and self.max_import_kw is None:
            raise Conflict("plus_surplus", "raises max_import_kw, which is missing. Add it.")
        return self


@MARKETS.register("circuits")
class Circuits(Market):
    """Limits on the summed power of some assets. An asset may stand behind several."""

    inverters: list[Inverter] = Field([], max_length=1000, description="Hybrid inverters.")
    cables: list[Cable] = Field([], max_length=1000, description="Shared cables and fuses.")

    def _circuits(self, read: Callable[[float], Numbers]) -> dict[str, Circuit]:
        """Return the circuits by their place in the block, with their limits as `read` gives them."""
        circuits = {}
        for index, inverter in enumerate(self.inverters):
            most_kw = read(inverter.max_kw)
            circuits[f"inverters.{index}"] = Circuit(tuple(dict.fromkeys(inverter.assets)), -most_kw, most_kw)
        for index, cable in enumerate(self.cables):
            limits_kw = -read(_most(cable.max_export_kw)), read(_most(cable.max_import_kw))
            carried = tuple(name for name, share in cable.assets.items() if share)
            circuits[f"cables.{index}"] = Circuit(carried, *limits_kw, cable.assets, cable.plus_surplus)
        return circuits

    def validation_errors(
        self, assets: Mapping[str, Asset], markets: Mapping[str, Market], method: str
    ) -> Iterator[str]:
        for place, circuit in self._circuits(float).items():
            for name in circuit.shares or circuit.assets:
                if name not in assets:
                    yield f"{place} names '{name}', which is no asset. {suggest(name, assets)}"
                elif place.startswith("inverters") and not getattr(assets[name], "curtailable", True):
                    yield f"{place} clips what '{name}' gives beyond its limit. Give '{name}' `curtailable: true`."

    def build(self, model: Problem, state: None) -> None:
        for place, circuit in self._circuits(partial(over_horizon, model=model)).items():
            model.circuits.append(circuit)
            model.afterwards(partial(_hold, model, place, circuit))

    def apply_limits(self, state: None, now: StepContext) -> None:
        now.circuits += self._circuits(partial(in_step, now=now)).values()


def _most(limit_kw: float | None) -> float:
    return inf if limit_kw is None else limit_kw


def _hold(model: Problem, place: str, circuit: Circuit) -> None:
    """A soft constraint, since loads alone may pass the limit. It outweighs the assets' own soft constraints."""
    flows = model.flows[ELECTRICITY]
    carried = total(flows[name] * circuit.share(name) for name in circuit.assets if name in flows)
    least_kw, most_kw = model.program.bounds(carried + np.zeros((1, model.steps)))
    for cut in (each for each in model.meter.curtailments if each.owner in circuit.assets and each.sign > 0):
        most_kw = most_kw + cut.most_kw * circuit.share(cut.owner)
    if model.information.meter_feedback:  # what only an error of the forecast can bring about, the plant deals with
        least_kw, most_kw = model.mean(least_kw), model.mean(most_kw)
    may_overdraw, may_overfeed = (most_kw > circuit.most_kw).any(), (least_kw < circuit.least_kw).any()
    if not (may_overdraw or may_overfeed):
        return
    power, worth_kwh = total(model.power_of(name) * circuit.share(name) for name in circuit.assets), 10 * model.hours
    if may_overdraw:
        allowed_kw = _surplus_kw(model, circuit) + circuit.most_kw if circuit.plus_surplus else circuit.most_kw
        model.soft_constraint(f"{place} takes more than its limit", power - allowed_kw, "kW", worth_kwh)
    if may_overfeed:
        model.soft_constraint(f"{place} gives more than its limit", circuit.least_kw - power, "kW", worth_kwh)


def _surplus_kw(model: Problem, circuit: Circuit) -> Expr:
    """Return what the assets outside a circuit give, net. Output that is cut at a negative price is no surplus."""
    others = [name for name in model.flows[ELECTRICITY] if name not in (*circuit.assets, SUBMETERS_FLOW)]
    given_kw = flows_kw(model, others, -1)
    if np.any(model.meter.marginal_prices()[0] < 0):
        cuts = [each for each in model.meter.curtailments if each.sign > 0 and each.owner in others]
        given_kw = given_kw - total(map(model.curtailment_variable, cuts))
    return positive_part(model, given_kw)
