"""What a strategy decides for one step, before it is made into rules."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf

from gridkeel.control.bands import Bands, target_and_prices
from gridkeel.model.operation import Planned
from gridkeel.model.problem import Problem
from gridkeel.model.scenarios import weighted_quantiles
from gridkeel.optimization.plan import Plan
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats

CAP_QUANTILE = 0.3  # of the plan's peaks. A cap that proves too low is raised by the next plan; a peak is for good.


@dataclass
class Decision:
    """Each asset's set-point and band for one step, and the exchange that they aim at and stay under."""

    strategy: str
    site: Site
    model: Problem
    assets: dict[str, Planned]
    target_kw: float
    cap_kw: float
    reason: str
    schedule: Callable[[], Plan]  # works out the plan for the whole horizon
    source: Plan | None = None  # the plan that it was read from, if any
    lead: int = 0  # its step in that plan
    # By storage, where the strategy can tell: the expected cost from now on of each of some bands (low, high).
    band_costs: Mapping[str, Callable[[Floats, Floats], Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, strategy: str, plan: Plan, lead: int = 0, bands: Bands | None = None) -> Decision:
        """Return the step `lead` steps into a plan. Without bands, assets hold set-points."""
        model, site, assets = plan.model, plan.site, {}
        target_kw, *prices = target_and_prices(model, lead)
        for name, asset in site.assets.items():
            shown = {key: float(values[lead]) for key, values in plan.assets[name].items()}
            shown |= {key: float(plan.mean(values)[lead]) for key, values in model.orders[name].items()}
            power_kw = shown.get(f"{asset.carrier}_kw", shown["power_kw"])
            assets[name] = Planned(power_kw, (bands or {}).get(name), prices[0], prices[1], shown)
        cap_kw, reason = inf, "Holding the plan's set-points."
        if site.planning.follows_meter:
            cap_kw, reason = min(_peak_caps_kw(plan, lead), default=inf), "Following the plan."
        return cls(strategy, site, model, assets, target_kw, cap_kw, reason, lambda: plan, plan, lead)


def _peak_caps_kw(plan: Plan, lead: int) -> Iterator[float]:
    for peak in plan.model.meter.peaks:
        if peak.price_per_kw and peak.weights[lead] > 0:
            planned_kw = weighted_quantiles(peak.heights(plan.exchange_kw), plan.probabilities, [CAP_QUANTILE])[0]
            yield max(peak.floor_kw, float(planned_kw)) / peak.weights[lead]
