"""A quick estimate of a year under the load-following rule, for many designs at once.

The rule is that of Barley and Winn, "Optimal dispatch strategy in remote hybrid power systems": renewables, then
storage, then the grid, then generators. What it leaves out, such as peak charges, the search learns from backtests.
"""

from math import isqrt

import numpy as np

from gridkeel.assets.shared.storage import Storage
from gridkeel.model.component import net_load_signs
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import Problem, StorageModel, UnitsModel
from gridkeel.simulation.valuation import Valuation, priced_problem
from gridkeel.site.site import Site
from gridkeel.studies.backtest import run_policy
from gridkeel.studies.economics import Amount
from gridkeel.studies.sizing.designs import Operation
from gridkeel.studies.sizing.trials import yearly
from gridkeel.studies.sizing.variants import SizedSites
from gridkeel.timeseries.timeline import Floats

RULE = "self_consumption"  # the policy that this imitates
_NOTICEABLE_KW = 1e-6
_MOST_VALUES = 100_000  # in an array, so that it stays in the processor's cache


class Screening:
    """The estimate for one site. Inside, arrays are designs × steps."""

    def __init__(self, sites: SizedSites, valuation: Valuation) -> None:
        site, span, self._space, self._valuation = sites.unit, sites.span, sites.space, valuation
        self._hours, self._times, self._steps = site.timeline.hours, yearly(site, span)[""], len(span)
        self._signs, model = net_load_signs(site.assets), priced_problem(site, span)
        self._profiles_kw = {
            name: site.archive.actual(signal.key, span) * signal.sign
            for name, asset in site.assets.items()
            for signal in asset.signals()
            if signal.sign
        }
        self._storages, self._units = _storages(site, model), _units(site, model)
        self._capacities_kwh = {name: site.assets[name].storage_kwh for name in self._storages}
        self._import_price, self._export_price = (each[0] for each in model.meter.marginal_prices())
        self._max_import_kw, self._max_export_kw = model.meter.max_import_kw, model.meter.max_export_kw
        stated = [each.cost_per_kwh for each in model.meter.curtailments if each.sign < 0]
        is_limited = sites.space.terms.max_lost_load_share is not None
        self._is_lost = np.equal(self._max_import_kw, 0) | bool(stated)
        lost_price = min(stated, default=0.0 if is_limited else valuation.lost_load_per_kwh)
        self._lacking_price = np.where(self._is_lost, lost_price, valuation.unserved_per_kwh + self._import_price)
        others = site.assets.keys() - {*self._profiles_kw, *self._storages, *self._units}
        products = [each for choices in sites.space.choices.values() for each in choices if each]
        # Whether it follows all that a design changes.
        self.is_complete = not others and not any(each.keys for each in products)
        self._others_kw = np.zeros(len(span))
        if others:  # they keep the powers that they have in a design of middling sizes
            middle = sites.of(tuple(sites.space.nearest((sites.space.least + sites.space.most + 0.5) / 2)))
            log = run_policy(middle, RULE, span, valuation=valuation).log
            self._others_kw += sum(log.get(f"{name}_kw", 0.0) for name in sorted(others))

    def operation(self, designs: Floats, load_factor: float = 1.0) -> Operation:
        at_once = max(_MOST_VALUES // self._steps, 1)
        parts = [self._operation(designs[at : at + at_once], load_factor) for at in range(0, len(designs), at_once)]
        cost, served_kwh, lost_kwh = (np.concatenate([part[index] for part in parts]) for index in range(3))
        cycles = {name: np.concatenate([part.cycles[name] for part in parts]) for name in parts[0].cycles}
        hours = {name: np.concatenate([it.running_hours[name] for it in parts]) for name in parts[0].running_hours}
        return Operation(cost, served_kwh, lost_kwh, cycles, hours)

    def _operation(self, designs: Floats, load_factor: float) -> Operation:
        one, hours = np.ones((len(designs), 1)), self._hours * self._times  # that a step stands for in a year
        sizes = {name: size[:, None] for name, size in self._space.sizes(designs).items()}
        net_kw, cost = one * self._others_kw, np.zeros(len(designs))
        demand_kwh = cost + np.maximum(self._others_kw, 0).sum() * hours
        cycles, running_hours = dict[str, Amount](), dict[str, Amount]()
        for name, power_kw in self._profiles_kw.items():
            size = sizes.get(name, one * (load_factor if self._signs[name] > 0 else 1.0))
            net_kw += size * power_kw
            demand_kwh += size[:, 0] * np.maximum(power_kw, 0).sum() * hours * (self._signs[name] > 0)
            running_hours[name] = one[:, 0] * np.count_nonzero(power_kw) * hours
        used_up = np.zeros(len(designs))
        for name, storage in self._storages.items():
            size = sizes.get(name, one)
            taken_kw, given_kw, used_kwh = self._stored(storage, size, net_kw)
            net_kw += taken_kw - given_kw
            left_price = max(self._valuation.leftover_per_kwh[ELECTRICITY] - storage.wear_cost_per_kwh, 0.0)
            cost += given_kw.sum(1) * hours * storage.wear_cost_per_kwh
            used_up += used_kwh * left_price
            moved_kw = taken_kw + given_kw
            cycles[name] = moved_kw.sum(1) * hours / np.maximum(2 * size[:, 0] * self._capacities_kwh[name], 1e-12)
            running_hours[name] = np.count_nonzero(moved_kw > _NOTICEABLE_KW, axis=1) * hours
        cost += used_up * np.where(used_up < 0, min(self._times, 1.0), self._times)
        imported_kw = np.clip(net_kw, 0, self._max_import_kw)
        exported_kw = np.clip(-net_kw, 0, self._max_export_kw)
        cost += (imported_kw @ self._import_price - exported_kw @ self._export_price) * hours
        lacking_kw = np.maximum(net_kw - imported_kw, 0)
        for name, units in self._units.items():
            size = sizes.get(name, one)
            unit_kw = size * units.max_kw
            given_kw = np.minimum(lacking_kw, unit_kw * units.units)
            lacking_kw -= given_kw
            on = np.ceil(np.maximum(given_kw - _NOTICEABLE_KW, 0) / np.maximum(unit_kw, _NOTICEABLE_KW))
            made_kw = np.maximum(given_kw, on * size * units.min_kw) if units.min_kw else given_kw
            starts = np.maximum(np.diff(on, prepend=0), 0).sum(1) * self._times if units.start_cost else 0.0
            cost += made_kw.sum(1) * hours * units.cost_per_kwh
            cost += size[:, 0] * (on.sum(1) * hours * units.running_cost_per_hour + starts * units.start_cost)
            running_hours[name] = on.sum(1) * hours / units.units
        cost += (lacking_kw * self._lacking_price).sum(1) * hours
        lost_kwh = (lacking_kw * self._is_lost).sum(1) * hours
        return Operation(cost, demand_kwh - lost_kwh, lost_kwh, cycles, running_hours)

    def _stored(self, storage: StorageModel, size: Floats, net_kw: Floats) -> tuple[Floats, Floats, Floats]:
        """Return what a storage takes and gives in each step, and how much less it can deliver at the end."""
        gain, drain = storage.charge_efficiency * self._hours, self._hours / storage.discharge_efficiency
        wanted_kw = np.minimum(np.maximum(-net_kw, -size * storage.max_discharge_kw), size * storage.max_charge_kw)
        wanted_kwh = np.maximum(wanted_kw, 0) * (gain - drain) + wanted_kw * drain
        first_kwh = size * storage.energy_kwh
        held_kwh = bounded_sums(first_kwh, wanted_kwh, size * storage.usable_kwh)
        change_kwh = np.diff(held_kwh, prepend=first_kwh)
        used_kwh = (first_kwh[:, 0] - held_kwh[:, -1]) * storage.discharge_efficiency
        return np.maximum(change_kwh, 0) / gain, np.maximum(-change_kwh, 0) / drain, used_kwh


def bounded_sums(first: Floats, changes: Floats, most: Floats) -> Floats:
    """Return each row's running sum from `first`, held between 0 and `most` at every step.

    Any run of steps maps its start x to clip(x + its sum, where it takes 0, where it takes `most`). So all blocks of
    steps are summed side by side from those two starts, and joined afterwards.
    """
    rows, steps = changes.shape
    length = isqrt(steps) + 1
    blocks = np.pad(changes, ((0, 0), (0, -steps % length))).reshape(rows, -1, length).transpose(2, 0, 1).copy()
    ends = np.empty((length, 2, *blocks.shape[1:]))
    level = np.stack([0 * most, most])
    for step in range(length):
        level = np.minimum(np.maximum(level + blocks[step], 0), most, out=ends[step])
    sums, starts = np.cumsum(blocks, axis=0), np.empty(blocks.shape[1:])
    starts[:, 0] = first[:, 0]
    for block in range(blocks.shape[2] - 1):
        moved = starts[:, block] + sums[-1, :, block]
        starts[:, block + 1] = np.minimum(np.maximum(moved, level[0, :, block]), level[1, :, block])
    return np.minimum(np.maximum(sums + starts, ends[:, 0]), ends[:, 1]).transpose(1, 2, 0).reshape(rows, -1)[:, :steps]


def _storages(site: Site, model: Problem) -> dict[str, StorageModel]:
    """Return the storages of electricity, the cheapest first. One that declares no model is taken at its ratings."""
    found = {
        name: model.storages.get(name) or StorageModel(0.0, *asset.ratings[:6])
        for name, asset in site.assets.items()
        if isinstance(asset, Storage) and asset.storage_kwh and asset.carrier == ELECTRICITY
    }
    return dict(sorted(found.items(), key=lambda each: each[1].wear_cost_per_kwh))


def _units(site: Site, model: Problem) -> dict[str, UnitsModel]:
    """Return the generators, the cheapest first. One that declares no model is taken to follow any load."""
    found, rooms = {}, model.headrooms()
    for name, asset in site.assets.items():
        if asset.unit_kw and name in model.units:
            found[name] = model.units[name]()
        elif asset.unit_kw and name in rooms:
            found[name] = UnitsModel(1, 0, 0, 1, 0.0, -asset.rated_kw[0], rooms[name].cost_per_kwh, 0.0, 0.0)
    return dict(
        sorted(found.items(), key=lambda it: it[1].cost_per_kwh + it[1].running_cost_per_hour / np.max(it[1].max_kw))
    )
