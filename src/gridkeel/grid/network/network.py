"""The feeder between the assets, or a community's members, and the grid."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from pydantic import Field, PrivateAttr, StrictInt, model_validator

from gridkeel.errors import InputError, suggest
from gridkeel.grid.network import pandapower_nets as networks
from gridkeel.grid.network.flow import Complexes, Feeder
from gridkeel.grid.network.rows import MARGINS, WHAT, Corrections, NetworkLimits
from gridkeel.lp import Expr, as_expr
from gridkeel.model.component import MARKETS, Asset, Market
from gridkeel.model.operation import ELECTRICITY, Circuit, Metered, Outcome, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Conflict, NonNegative, Positive, check_one_of
from gridkeel.timeseries.timeline import Floats, Timeline

MARKET = "network"
_UNREPORTED = 9e-5
_SIDES = 32


@dataclass(frozen=True)
class Envelopes:
    """For one step and each connection: its reactive power, and the range that its active power is to keep."""

    step: int = -1
    reactive_kvar: tuple[float, ...] = ()
    least_kw: tuple[float, ...] = ()
    most_kw: tuple[float, ...] = ()


@MARKETS.register(MARKET)
class Network(Market):
    """Limits on voltages, lines and transformers, for the mean powers of a plan.

    Wherever the AC flow of a solution breaks one, its linearisation at that point becomes a row, until none is broken.
    """

    file: str | None = Field(None, description="A network, as `pandapower.to_json` saves it.")
    standard: networks.Standard | None = Field(None, description="In place of a file, one of pandapower's own feeders.")
    buses: dict[str, StrictInt | str] = Field(
        min_length=1, description="For each asset, or each member of a community: the index or the name of its bus."
    )
    keep_loads: bool = Field(True, description="Whether the network's own loads and generators stay, at fixed powers.")
    max_reactive_kvar: dict[str, NonNegative] = Field(
        {}, description="By the same names: the reactive power that an inverter can give or take."
    )
    max_apparent_kva: dict[str, Positive] = Field(
        {}, description="By the same names: an inverter's rating, which its active and reactive power share."
    )
    min_voltage_pu: Positive = Field(0.9, description="The lowest voltage at any bus.")
    max_voltage_pu: Positive = Field(1.1, description="The highest voltage at any bus.")
    max_loading_percent: Positive = Field(100.0, description="The highest current in any line or transformer.")

    _feeder: Feeder = PrivateAttr()

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        check_one_of(self, "file", "standard")
        if not self.min_voltage_pu < self.max_voltage_pu < 2:
            raise Conflict("max_voltage_pu", "must lie between min_voltage_pu and 2. Write it like 1.1.")
        for key in ("max_reactive_kvar", "max_apparent_kva"):
            for name in getattr(self, key).keys() - self.buses.keys():
                raise Conflict(key, f"names '{name}', which has no bus. {suggest(name, self.buses)}")
        return self

    def loaded(self, loading: LoadContext) -> Self:
        if self.standard:
            text = networks.standard_json(self.standard)
        else:
            text = networks.file_json(loading.files.path_of(self.file or ""))
        self._feeder = networks.feeder_from(text, self.buses, keep_loads=self.keep_loads)
        return self

    def validation_errors(
        self, assets: Mapping[str, Asset], markets: Mapping[str, Market], method: str
    ) -> Iterator[str]:
        for name in self.buses:
            if name not in assets:
                yield f"buses names '{name}', which is no asset or member. {suggest(name, assets)}"
        if lacking := [name for name, each in assets.items() if each.carrier == ELECTRICITY and name not in self.buses]:
            yield f"buses lacks {', '.join(lacking[:20])}. Give each a bus."
        if method == "robust":
            yield "holds for the mean powers, which a robust plan leaves. Use `method: stochastic`."

    @property
    def feeder(self) -> Feeder:
        return self._feeder

    @cached_property
    def limits(self) -> NetworkLimits:
        return NetworkLimits.of(self.feeder, self.min_voltage_pu, self.max_voltage_pu, self.max_loading_percent)

    def initial_state(self, timeline: Timeline, step: int) -> Envelopes:
        return Envelopes()

    def build(self, model: Problem, state: Envelopes) -> None:
        model.is_on_feeder = True
        model.afterwards(partial(self._hold, model))

    def _hold(self, model: Problem) -> None:
        for name in model.flows[ELECTRICITY].keys() - self.buses.keys():
            raise InputError(f"network: buses lacks {name}. Give it a bus.")
        shape = (len(self.buses), model.steps)
        most_kvar = np.array([[self.max_reactive_kvar.get(name, 0.0)] for name in self.buses])
        taken, given = (model.program.variable(shape, upper=most_kvar) for _ in range(2))
        active_kw, reactive_kvar = model.program.variable(shape, lower=-np.inf), taken - given
        for at, name in enumerate(self.buses):
            model.require(active_kw[at] == model.expected(model.power_of(name)))
            if name in self.max_reactive_kvar:
                model.show(f"{name}_kvar", reactive_kvar[at : at + 1])
            if name in self.max_apparent_kva:
                self._keep_rating(model, name, active_kw[at : at + 1], (taken + given)[at : at + 1])
        model.prefer_early((taken + given).sum(0) * np.full((1, model.steps), 10.0))
        self._keep_limits(model, active_kw, reactive_kvar, "", 10.0)
        commitments = model.reserve_commitments
        for side, way in enumerate(("up", "down") if commitments else ()):
            called_kw = model.program.variable(shape, lower=-np.inf)
            for at, name in enumerate(self.buses):
                call_kw = as_expr(commitments[name].full_call_kw[side] if name in commitments else 0.0)
                model.require(called_kw[at] == active_kw[at] + model.expected(call_kw + np.zeros((1, model.steps))))
            self._keep_limits(model, called_kw, reactive_kvar, f" under a full call {way}", 2.0)

    def _keep_rating(self, model: Problem, name: str, active_kw: Expr, size_kvar: Expr) -> None:
        """Keep P² + Q² ≤ S² by the polygon inside that circle, which gives up 0.5% at most."""
        beyond_kva = model.program.variable((1, model.steps))
        most_kva = self.max_apparent_kva[name] * np.cos(np.pi / _SIDES)
        for angle in np.pi / _SIDES * np.arange(1, _SIDES, 2):
            model.require(active_kw * np.cos(angle) + size_kvar * np.sin(angle) - beyond_kva <= most_kva)
        model.soft_constraint(f"{name} exceeds max_apparent_kva", beyond_kva, "kVA", 1000 * model.hours)

    def apparent_room(self, name: str, used: float) -> float:
        """Return the kvar that an inverter's rating leaves beside so many kW, or the kW beside so many kvar."""
        return float(np.sqrt(max(self.max_apparent_kva.get(name, np.inf) ** 2 - used**2, 0.0)))

    def _keep_limits(self, model: Problem, active_kw: Expr, reactive_kvar: Expr, when: str, weight: float) -> None:
        beyond, spent = (model.program.variable((len(WHAT), model.steps), upper=most) for most in (np.inf, 1.0))
        for what, text in enumerate(WHAT):
            worth_kwh = model.hours * self._kw_per_percent[what]
            model.soft_constraint(text + when, beyond[what : what + 1], "%", weight * worth_kwh)
            # The rows' margin is given up first. That breaks no limit, so it is kept too small to be reported.
            model.soft_constraint(
                text, spent[what : what + 1] * _UNREPORTED, "%", worth_kwh * MARGINS[what] / _UNREPORTED
            )
        model.program.cuts.append(
            Corrections(self.feeder, self.limits, model.program, active_kw, reactive_kvar, beyond, spent)
        )

    @cached_property
    def _kw_per_percent(self) -> Floats:
        """Return the kW that a percent of a limit weighs as, at the connection that moves it least."""
        limits, count = self.limits, len(self.buses)
        slopes = np.abs(self.feeder.linearised(np.full(count, 20 / count + 0j)).per_kw)[limits.quantity]
        strongest = np.array([slopes[limits.what == what].max(axis=0, initial=0.0) for what in range(len(WHAT))])
        return 1 / np.where(strongest > 1e-3, strongest, np.inf).min(axis=1).clip(max=1.0)

    def power_kva(self, assets: Mapping[str, Mapping[str, Floats]], shown: Mapping[str, Floats]) -> Complexes:
        """Return connections × steps, from a plan's columns for the assets and for this block."""
        return np.array([assets[name]["power_kw"] + 1j * shown.get(f"{name}_kvar", 0.0) for name in self.buses])

    def share_that_fits(self, power_kva: Complexes, moves_kw: Floats) -> Floats:
        """Return, by step, the largest share of some moves that breaks no limit further than it is, by bisection."""
        allowed = np.maximum(self.limits.excess(self.feeder.flow(power_kva)), 0.0) + 1e-6

        def fits(share: Floats) -> np.ndarray:
            excess = self.limits.excess(self.feeder.flow(power_kva + moves_kw * share))
            return np.asarray((excess <= allowed).all(axis=0))

        high = np.ones(power_kva.shape[1])
        low = high * fits(high)
        for _ in range(0 if low.all() else 14):
            is_kept = fits(middle := (low + high) / 2)
            low, high = np.where(is_kept, middle, low), np.where(is_kept, high, middle)
        return low

    def envelopes(self, step: int, power_kva: Complexes) -> Envelopes:
        """Return the room that is left around planned powers, in equal shares."""
        limits, at = self.limits, self.feeder.linearised(power_kva)
        is_loading = limits.what >= 2  # a current may also pass its limit the other way round
        values, slopes = at.values[limits.quantity], at.per_kw[limits.quantity] * limits.sign[:, None]
        room = np.append(limits.most - values * limits.sign, (limits.most + values)[is_loading])
        room = np.maximum(room - np.append(limits.margin, limits.margin[is_loading]), 0.0)
        slopes = np.vstack([slopes, -slopes[is_loading]])
        ends = []
        for sign in (-1, 1):
            harm = np.maximum(slopes * sign, 0.0)
            share_kw = 0.9 * room / np.maximum(harm.sum(axis=1), 1e-9)  # less a tenth, for what a line leaves out
            matters = harm > 0.02 * harm.max(axis=1, keepdims=True) + 1e-9
            ends.append(power_kva.real + sign * np.where(matters, share_kw[:, None], 1e9).min(axis=0))
        most_kw = np.array([self.apparent_room(*each) for each in zip(self.buses, power_kva.imag, strict=True)])
        ends = [end.clip(-most_kw, most_kw) for end in ends]
        return Envelopes(step, *(tuple(each.tolist()) for each in (power_kva.imag, *ends)))

    def apply_limits(self, state: Envelopes, now: StepContext) -> None:
        if state.step == now.step:
            ranges = zip(self.buses, state.least_kw, state.most_kw, strict=True)
            now.circuits += [Circuit((name,), least_kw, most_kw) for name, least_kw, most_kw in ranges]

    def settle(self, state: Envelopes, metered: Metered, now: StepContext) -> Outcome:
        reactive_kvar = np.array(state.reactive_kvar) if state.step == now.step else 0.0
        power_kva = np.array([metered.power_kw[name] for name in self.buses]) + 1j * reactive_kvar
        values = self.feeder.flow(power_kva[:, None])
        shown = {key: float(each[0]) for key, each in networks.extremes_of(self.feeder, values)._asdict().items()}
        is_kept = (self.limits.excess(values) <= 1e-6).all()
        return Outcome(state, shown=shown, tallies={"feeder_beyond_limits_h": 0.0 if is_kept else now.hours})

    def summary(self, state: Envelopes, log: Mapping[str, Floats], timeline: Timeline) -> dict[str, float]:
        ends = {key: np.fmin if key.startswith("lowest") else np.fmax for key in networks.Extremes._fields}
        return {key: float(end.reduce(log[key])) for key, end in ends.items()}
