"""How a command becomes each asset's power, given what is really happening. Simulated and live plants share it."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from math import ceil, inf
from typing import Any

from gridkeel.control.resorts import (
    Range,
    any_defence,
    any_mode,
    first_feasible_kw,
    running,
    soft_defence,
    standby,
    storage,
)
from gridkeel.model.command import Command
from gridkeel.model.component import Asset
from gridkeel.model.operation import ELECTRICITY, GENERATORS, SHEDDING, STORAGE, Circuit, StepContext

_CLOSE_KW = 1e-9
_NOTICEABLE_KW = 1e-6  # less than this starts no unit and sheds no load


class Dispatch:
    """The assets' powers in one step, moved one asset at a time until every limit and balance holds, if it can."""

    def __init__(
        self, assets: Mapping[str, Asset], states: Mapping[str, Any], command: Command, now: StepContext
    ) -> None:
        if command.islanded and not now.islanded:
            command = command.reconnected()
        self._assets, self._now = assets, now
        self.rules = {
            name: rule if (rule := command.rules[name]).is_override else asset.guarded(rule, states[name], now)
            for name, asset in assets.items()
        }
        self.states = {name: asset.instructed(states[name], self.rules[name]) for name, asset in assets.items()}
        # The kW of each carrier that an asset takes for each kW of its own.
        self.factors = {name: {asset.carrier: 1.0, **asset.coupling(now)} for name, asset in assets.items()}
        self._resting_kw = {name: self._feasible(name, self.rules[name].power_kw) for name in assets}
        self.power_kw = dict(self._resting_kw)
        self.delivered_kw: dict[str, float] = {}
        # A limit that rises with the surplus is kept last, once the other assets have settled what that is.
        self._fixed_circuits = [each._replace(most_kw=inf) if each.plus_surplus else each for each in now.circuits]
        self._circuits: Sequence[Circuit] = [*self._fixed_circuits, *command.kept]
        self._settle(command)

    def flow_kw(self, name: str, carrier: str = ELECTRICITY) -> float:
        return self.power_kw[name] * self.factors[name].get(carrier, 0.0)

    def total_kw(self, carrier: str = ELECTRICITY, names: Iterable[str] | None = None) -> float:
        return sum(self.flow_kw(name, carrier) for name in (self._assets if names is None else names))

    @property
    def other_carriers(self) -> list[str]:
        return sorted({carrier for factors in self.factors.values() for carrier in factors} - {ELECTRICITY})

    def permitted_kw(self, name: str) -> float:
        """Return the lowest power that an asset's contracts permit, with the other assets as they are."""
        unfed_kw = self._unfed_kw(name) if self.rules[name].never_feeds else -inf
        return max(self._assets[name].permitted_kw(self.states[name], self._now), unfed_kw)

    def running_kw(self, name: str) -> float:
        """Return the power to ask of a device. A load that finishes in the step runs above its mean, if it fits."""
        asset, power_kw, now = self._assets[name], self.power_kw[name], self._now
        if power_kw <= 0 or not (running_kw := asset.advance(self.states[name], power_kw, now).running_kw):
            return power_kw
        rooms_kw = [
            (each.most_kw - self._carried_kw(each)) / each.share(name) for each in self._circuits if name in each.assets
        ]
        return (
            running_kw if running_kw - power_kw <= min([now.max_import_kw - self.total_kw(), *rooms_kw]) else power_kw
        )

    def _settle(self, command: Command) -> None:
        now, others = self._now, self.other_carriers
        self._participate(command)
        for circuit in self._circuits:
            self._keep_circuit(circuit)
        self._withhold()
        self._balance(others)
        target_kw = 0.0 if now.islanded else command.target_kw
        main = [name for name in self._assets if name not in now.submetered] if now.submetered else None
        self._keep(target_kw, target_kw, lambda rule: rule.follow_kw, names=None if now.islanded else main)
        if not now.islanded:
            self._keep(command.floor_kw, command.cap_kw, soft_defence, names=main)
        if command.keeps_obligations and not now.islanded:
            self._keep(now.floor_kw, now.cap_kw, soft_defence)
        if now.called_kw:
            self._answer_calls(main)
        else:
            self._keep_limits(main)

    def _keep_limits(self, main: list[str] | None) -> None:
        """Keep what holds whatever the command and the calls ask. `main` names the assets on the site's own meter."""
        now, self._circuits = self._now, self._fixed_circuits
        # Assets that may not draw on the grid, or feed it, give way to the meter.
        self._keep(-inf, 0.0, lambda rule: (0.0, inf) if rule.orders.get("never_imports") else None, names=main)
        self._keep(0.0, inf, lambda rule: (-inf, 0.0) if rule.orders.get("never_exports") else None, names=main)
        self._withhold()
        for circuit in now.circuits:
            if circuit.plus_surplus:
                surplus_kw = max(self.total_kw(names=circuit.assets) - self.total_kw(), 0.0)
                raised = circuit._replace(most_kw=circuit.most_kw + surplus_kw)
                self._circuits = [*self._circuits, raised]
                self._keep_circuit(raised)
        self._withhold()
        self._keep_connection()
        if now.islanded:
            self._load_started_units()
            self._close_island()

    def _carried_kw(self, circuit: Circuit) -> float:
        return sum(self.flow_kw(name) * circuit.share(name) for name in circuit.assets)

    def _keep_circuit(self, circuit: Circuit) -> None:
        """Keep a circuit's limits. Where a least power stands in the way, the unit then stops, and others take over."""
        keep = partial(self._keep, circuit.least_kw, circuit.most_kw, names=circuit.assets, shares=circuit.shares)
        for resort, within in enumerate((any_defence, any_defence, standby, any_mode)):
            keep(within, forced=True, overshoot=resort > 0)
            if circuit.least_kw - _NOTICEABLE_KW <= self._carried_kw(circuit) <= circuit.most_kw + _NOTICEABLE_KW:
                return

    def _withhold(self) -> None:
        """Take back what a storage gives to assets that it may not feed."""
        for name, rule in self.rules.items():
            if rule.never_feeds:
                self.power_kw[name] = self._feasible(name, max(self.power_kw[name], self._unfed_kw(name)))

    def _unfed_kw(self, name: str) -> float:
        """Return a storage's lowest power at which it covers nothing of the assets that it may not feed."""
        apart = self._now.submetered
        barred_kw = sum(max(self.flow_kw(each), 0.0) for each in self.rules[name].never_feeds if each not in apart)
        rest_kw = self.total_kw() - self.total_kw(names=apart) - self.flow_kw(name) - barred_kw
        return -max(rest_kw, 0.0) if min(barred_kw, barred_kw + rest_kw) > _NOTICEABLE_KW else -inf

    def _balance(self, carriers: list[str]) -> None:
        """An asset that had to move for its other carrier no longer follows the meter."""
        if not carriers:
            return
        before_kw = dict(self.power_kw)
        for carrier in carriers:
            for _ in range(2):
                self._keep(0.0, 0.0, any_defence, carrier)
            if self.total_kw(carrier) > _NOTICEABLE_KW:  # a unit starts at its least power, and storage takes the rest
                self._keep(-inf, 0.0, any_defence, carrier, overshoot=True)
                self._keep(0.0, 0.0, storage, carrier)
        for name in self._assets:
            if abs(self.power_kw[name] - before_kw[name]) > _NOTICEABLE_KW:
                self.rules[name] = self.rules[name]._replace(follow_kw=None)

    def _participate(self, command: Command) -> None:
        """Give each asset its share of the forecast error. What no asset takes is the grid's."""
        if command.forecast_kw is None:
            return
        error_kw = self.total_kw() - command.forecast_kw
        for name, rule in self.rules.items():
            if change_kw := command.curtailment_kw.get(name, 0.0) - rule.participation * error_kw:
                self._shift(name, self.power_kw[name] + change_kw / self.factors[name][ELECTRICITY])

    def _answer_calls(self, main: list[str] | None) -> None:
        """Add the calls. Delivered is only what moves the meter, against the same step with no call."""
        calls_kw, commanded_kw = self._now.called_kw, dict(self.power_kw)
        self._keep_limits(main)
        baseline_kw, uncalled_kw = self.total_kw(), {name: self.flow_kw(name) for name in calls_kw}
        self.power_kw, self._circuits = commanded_kw, self._fixed_circuits
        for name, called_kw in calls_kw.items():
            self._shift(name, self.power_kw[name] + called_kw / self.factors[name][ELECTRICITY])
        self._keep_limits(main)
        moved_kw = {name: self.flow_kw(name) - uncalled_kw[name] for name in calls_kw}
        absorbed_kw = sum(moved_kw.values()) - (self.total_kw() - baseline_kw)  # by other assets, to keep a limit
        same_way_kw = sum(each for each in moved_kw.values() if each * absorbed_kw > 0)
        share = max(1 - absorbed_kw / same_way_kw, 0.0) if same_way_kw else 1.0
        self.delivered_kw = {name: each * (share if each * absorbed_kw > 0 else 1.0) for name, each in moved_kw.items()}

    def _keep_connection(self) -> None:
        """Keep the connection's limits: with what runs, then by starting or stopping units, and last by shedding load.

        A unit with a least power overshoots, so after each resort the earlier ones take that up.
        """
        least_kw, most_kw = -self._now.max_export_kw, self._now.max_import_kw
        resorts = [(each, False) for each in (running, running, standby, running)]
        if self.other_carriers:  # heat goes short, or to waste, before any load is shed
            resorts += [(each, True) for each in (running, standby, running)]
        for within, forced in [*resorts, (any_defence, False), (any_defence, False)]:
            if least_kw - _NOTICEABLE_KW <= self.total_kw() <= most_kw + _NOTICEABLE_KW:
                return
            self._keep(least_kw, most_kw, within, forced=forced)

    def _load_started_units(self) -> None:
        """Raise units that had to start to their rule's `loaded_kw` each, as far as storage takes the rest."""
        for name, rule in self.rules.items():
            before_kw, loaded_kw = self.power_kw[name], rule.orders.get("loaded_kw")
            if loaded_kw and (on := ceil(-before_kw / rule.orders["rated_kw"] - _NOTICEABLE_KW)) > rule.orders["on"]:
                self._shift(name, min(-on * loaded_kw, before_kw))
                self.rules[name] = rule._replace(defend_kw=(self.power_kw[name], before_kw))
                self._keep(0.0, 0.0, running)

    def _close_island(self) -> None:
        """Bring the exchange to zero: generators dump a surplus, and in a lack the remaining loads go dark."""
        for name, rule in self.rules.items():
            excess_kw, flow_kw = self.total_kw(), self.flow_kw(name)
            if abs(excess_kw) <= _NOTICEABLE_KW:
                return
            if rule.tier >= GENERATORS and flow_kw * excess_kw > 0:
                self.power_kw[name] *= max(1 - excess_kw / flow_kw, 0.0)

    def _keep(
        self,
        least_kw: float,
        most_kw: float,
        within: Range,
        carrier: str = ELECTRICITY,
        names: Iterable[str] | None = None,
        *,
        forced: bool = False,
        shares: Mapping[str, float] = {},
        overshoot: bool = False,
    ) -> None:
        """Bring the summed flow between two limits: lower tiers first, and the cheapest way within a tier.

        With `overshoot`, an asset that cannot have the power that is needed takes the next one beyond it.
        """
        total_kw = self.total_kw(carrier, names)
        if shares:
            total_kw += sum(self.flow_kw(name) * (share - 1) for name, share in shares.items() if share)
        excess_kw = total_kw - min(max(total_kw, least_kw), most_kw)
        if abs(excess_kw) <= _CLOSE_KW:
            return
        sign = 1 if excess_kw > 0 else -1
        movers = {
            name: allowed
            for name in (self._assets if names is None else names)
            if self.factors[name].get(carrier) and (allowed := within(self.rules[name]))
        }
        for name in sorted(movers, key=lambda name: self._merit_order(name, sign, carrier)):
            power_kw, factor = self.power_kw[name], self.factors[name][carrier] * shares.get(name, 1.0)
            low_kw, high_kw = min(movers[name][0], power_kw), max(movers[name][1], power_kw)
            wanted_kw = min(max(power_kw - excess_kw / factor, low_kw), high_kw)
            if overshoot:
                wanted_kw = first_feasible_kw(
                    partial(self._feasible, name), wanted_kw, high_kw if wanted_kw > power_kw else low_kw
                )
            if carrier == ELECTRICITY:
                self._shift(name, wanted_kw, forced=forced)
            else:
                self._move(name, wanted_kw)
            excess_kw += (self.power_kw[name] - power_kw) * factor
            if excess_kw * sign <= _CLOSE_KW:
                return

    def _merit_order(self, name: str, sign: int, carrier: str) -> tuple[float, float]:
        """What an earlier pass gave up as a last resort is taken back before anything else moves."""
        rule, factor = self.rules[name], self.factors[name][carrier]
        if rule.last_resort and (self.power_kw[name] - self._resting_kw[name]) * factor * sign > _CLOSE_KW:
            return -1, -rule.cost_per_kwh
        if rule.tier == SHEDDING and sign < 0:  # load that the plan rations comes back before a generator backs off
            return STORAGE + 0.5, -rule.cost_per_kwh
        return rule.tier, rule.cost_per_kwh if sign > 0 or not rule.tier else -rule.cost_per_kwh

    def _shift(self, name: str, wanted_kw: float, *, forced: bool = False) -> None:
        """Move an asset for electricity's sake, as far as the storages and boilers of its other carrier make up for it.

        If `forced`, a source moves regardless. Nothing ever takes more of a carrier than there is.
        """
        carrier = next((each for each in self.factors[name] if each != ELECTRICITY), None)
        if carrier is None:
            return self._move(name, wanted_kw)
        backers = [each for each in self._assets if self.factors[each].keys() == {carrier}]
        before_kw, off_kw = dict(self.power_kw), abs(self.total_kw(carrier))
        for _ in range(2):
            self._move(name, wanted_kw)
            rest_kw = self.total_kw(carrier, backers) - self.total_kw(carrier)
            self._keep(rest_kw, rest_kw, any_defence, carrier, backers)
            left_kw = self.total_kw(carrier)
            if abs(left_kw) <= off_kw + _NOTICEABLE_KW:
                break
            if forced and self.flow_kw(name, carrier) <= 0:  # a demand may go short, but nothing runs without fuel
                burners = [each for each in self._assets if self.flow_kw(each) < 0 < self.flow_kw(each, carrier)]
                rest_kw = self.total_kw(carrier, burners) - left_kw
                self._keep(-inf, rest_kw, lambda _: (-inf, inf), carrier, burners, overshoot=True)
                break
            wanted_kw = self.power_kw[name] - left_kw / self.factors[name][carrier]
            self.power_kw.update(before_kw)
        return None

    def _move(self, name: str, wanted_kw: float) -> None:
        """Move an asset as near to a power as its physics and its circuits allow."""
        low_kw, high_kw, factor = -inf, inf, self.factors[name].get(ELECTRICITY)
        for circuit in self._circuits:
            if factor and name in circuit.assets:
                share = circuit.share(name)
                others_kw = self._carried_kw(circuit) - self.flow_kw(name) * share
                ends = sorted((end_kw - others_kw) / (factor * share) for end_kw in (circuit.least_kw, circuit.most_kw))
                low_kw, high_kw = max(low_kw, ends[0]), min(high_kw, ends[1])
        if self.rules[name].never_feeds:
            low_kw = max(low_kw, self._unfed_kw(name))
        low_kw, high_kw = min(low_kw, self.power_kw[name]), max(high_kw, self.power_kw[name])
        moved_kw = self._feasible(name, min(max(wanted_kw, low_kw), high_kw))
        if low_kw - _NOTICEABLE_KW <= moved_kw <= high_kw + _NOTICEABLE_KW:  # a least power may not fit
            self.power_kw[name] = moved_kw

    def _feasible(self, name: str, wanted_kw: float) -> float:
        return self._assets[name].feasible_kw(self.states[name], wanted_kw, self._now)
