"""Assets on a meter of their own, beside the site's main meter and behind the same connection."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from pydantic import Field

from gridkeel.errors import suggest
from gridkeel.lp import total
from gridkeel.markets.tariff.billing import Line
from gridkeel.model.component import Asset, Market
from gridkeel.model.meter import SUBMETERS_FLOW
from gridkeel.model.operation import ELECTRICITY, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series import TariffPrice
from gridkeel.model.settings import Settings

SUBMETERS = "submeters"  # the name of their cost
_NEED_ONE_METER = ("market", "flexibility", "reserves", "islanding", "feeder_ramp", "network")


class Submeter(Settings):
    """A second meter, such as a heat pump's. What passes it is not netted against the rest of the site."""

    assets: list[str] = Field(min_length=1, description="The names of the assets behind it.")
    import_price_per_kwh: TariffPrice = Field(description="What a kWh taken through it costs.")
    export_price_per_kwh: TariffPrice = Field(0.0, validate_default=True, description="What a kWh fed in earns.")

    def lines(self, power_kw: Mapping[str, float], now: StepContext) -> list[Line]:
        kwh, names = sum(power_kw[name] for name in self.assets) * now.hours, ", ".join(self.assets)
        taken_kwh, given_kwh = max(kwh, 0.0), max(-kwh, 0.0)
        return [
            Line(SUBMETERS, f"import of {names}", taken_kwh * now.value(self.import_price_per_kwh), taken_kwh, "kWh"),
            Line(
                SUBMETERS,
                f"export of {names}",
                -given_kwh * now.value(self.export_price_per_kwh),
                given_kwh,
                "kWh",
                False,
            ),
        ]

    def build(self, model: Problem, with_tax: float) -> None:
        power = total(model.flows[ELECTRICITY].get(name, 0.0) for name in self.assets) + np.zeros((1, model.steps))
        price, earned = model.series(self.import_price_per_kwh) * with_tax, model.series(self.export_price_per_kwh)
        model.pay(SUBMETERS, power * (price * model.hours))
        least_kw, most_kw = model.program.bounds(power)
        if (least_kw < 0).any():
            taken, given = (
                model.program.variable(power.shape, upper=np.maximum(end, 0)) for end in (most_kw, -least_kw)
            )
            model.require(taken - given == power)
            model.never_both(taken, given)
            model.pay(SUBMETERS, given * ((price - earned) * model.hours))


def take_off_main_meter(model: Problem, names: Sequence[str]) -> None:
    """Offset some assets' power in the exchange, so that every term of the tariff is on the main meter alone."""
    meter, flows, whole = model.meter, model.flows[ELECTRICITY], model.summed_kw()
    meter.submetered = tuple(names)
    meter.curtailments = [each for each in meter.curtailments if each.owner not in names]
    model.storages = {name: each for name, each in model.storages.items() if name not in names}
    apart = total(flows.get(name, 0.0) for name in names) + np.zeros((1, model.steps))
    flows[SUBMETERS_FLOW] = -apart
    least_kw, most_kw = model.program.bounds(whole)
    for what, sign, reach_kw, limit_kw in (
        ("import above max_import_kw", 1, most_kw, meter.max_import_kw),
        ("export above max_export_kw", -1, -least_kw, meter.max_export_kw),
    ):
        if (reach_kw > limit_kw).any() and (model.program.bounds(apart * sign)[1] > 0).any():
            passing = total(model.power_of(name) for name in flows if name != SUBMETERS_FLOW) * sign
            model.soft_constraint(what, passing - limit_kw, "kW", 10 * model.hours)


def submeter_errors(
    submeters: Sequence[Submeter], assets: Mapping[str, Asset], markets: Mapping[str, Market], method: str
) -> Iterator[str]:
    seen: set[str] = set()
    for index, submeter in enumerate(submeters):
        for name in submeter.assets:
            if name not in assets:
                yield f"submeters.{index} names '{name}', which is no asset. {suggest(name, assets)}"
            elif name in seen:
                yield f"submeters.{index} names '{name}', which is on a meter already. Name it once."
            seen.add(name)
    others = [f"`{key}`" for key in _NEED_ONE_METER if key in markets] + ["`method: robust`"] * (method == "robust")
    if submeters and others:
        yield f"has submeters, but {others[0]} needs the whole site on one meter. Remove one of the two."
