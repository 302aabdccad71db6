"""Kinds of asset from outside the package, written with public names alone."""

import pytest
from sites import DEMO, START, listed, site

import gridkeel
from gridkeel.model.component import ASSETS


class FlowBattery(gridkeel.Storage):
    capacity_kwh: float
    max_kw: float

    @property
    def ratings(self):
        return gridkeel.StorageRatings(self.capacity_kwh, self.max_kw, self.max_kw, 0.95, 0.95, wear_cost_per_kwh=0.02)


class FirstReleaseHeater(gridkeel.Asset):
    """It uses every name that has changed since."""

    def build(self, model, state):
        power = model.power(upper=2)
        model.wish("too cold", 3 - power[:, :1], unit="kW")
        model.leave(power[:, -1:] * 0)
        model.consume(self.carrier, power)

    def usual_rule(self, state, now):
        assert isinstance(now, gridkeel.Moment)
        return gridkeel.Rule(super().usual_rule(state, now).power_kw + 1.5)

    def feasible_kw(self, state, wanted_kw, now):
        return min(max(wanted_kw, 0), 2)


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    monkeypatch.setitem(ASSETS._kinds, "flow_battery", FlowBattery)
    monkeypatch.setitem(ASSETS._kinds, "heater", FirstReleaseHeater)


def test_a_new_storage_does_as_well_as_the_battery():
    own = {"type": "flow_battery", "capacity_kwh": 100, "max_kw": 50}
    built_in = {"type": "battery", "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50}
    shares = []
    for asset in (own, built_in | {"wear_cost_per_kwh": 0.02}):
        made = gridkeel.load_site(DEMO, {"step": "1h", "assets.battery": asset})
        result = gridkeel.backtest(made, "2024-05-20", "2024-05-27", workers=1)
        shares.append([result.share(policy) for policy in ("controller", "self_consumption")])
    assert shares[0] == pytest.approx(shares[1], abs=0.01)
    assert min(shares[0]) > 0.1


def test_an_asset_written_for_the_first_release_keeps_working():
    made = site(2, {"it": {"type": "heater"}}, tariff={"import_price_per_kwh": listed(1, 1, 1, 1)})
    assert [(each.what, each.amount) for each in gridkeel.plan(made, START).shortfalls] == [("too cold", 1)]
    assert gridkeel.backtest(made, START, "2024-06-03T02:00", ["idle"]).costs == {"idle": 3}
