"""The commands and costs of a short closed loop on each route through the controller, against a record of them.

After a change that is meant to alter results, record again: `python tests/control/test_routes.py [ROUTE ...]`.
"""

import json
import sys
from pathlib import Path
from unittest import mock

import pytest

import gridkeel
from gridkeel.control.controller import Controller

RECORDS = Path(__file__).with_name("routes")
EXAMPLES = Path(__file__).parents[2] / "examples"
MAY, MARCH = ("2024-05-21T05:00", "2024-05-21T11:00"), ("2024-03-12T14:00", "2024-03-12T20:00")
STREET = ("2024-05-02T15:00", "2024-05-02T18:00")
REQUEST = {"from": "08:00", "to": "09:00", "notice": "2h", "price_per_kw": 0.5, "penalty_per_kw": 5}
ENGINE = {"type": "generator", "min_kw": 5, "max_kw": 20, "cost_per_kwh": 0.15, "start_cost": 1, "min_up": "1h"}
SHORT = {"step": "1h", "horizon": "12h"}
FEW = SHORT | {"planning.scenarios": 5}

ROUTES = {
    "lone_battery": ("demo/site.yaml", MAY, {}),
    "deterministic": ("demo/site.yaml", MAY, {"planning.method": "deterministic"}),
    "set_points": ("demo/site.yaml", MAY, {"planning.command": "setpoint"}),
    "rare_plans": ("demo/site.yaml", MAY, {"planning.replan_every": "2h"}),
    "risk": ("demo/site.yaml", MAY, FEW | {"planning.risk": {"level": 0.8, "weight": 0.5}}),
    "shared_purchase": ("demo/site.yaml", MAY, FEW | {"planning.shared": ["purchase"]}),
    "robust": ("demo/site.yaml", MAY, SHORT | {"planning.method": "robust"}),
    "ramp_limit": ("demo/site.yaml", MAY, FEW | {"feeder_ramp": {"limit_kw_per_hour": 10}}),
    "generators": ("demo/site.yaml", MAY, SHORT | {"assets.engine": ENGINE}),
    "offers": ("demo/site.yaml", MAY, FEW | {"flexibility": {"requests": [REQUEST]}}),
    "mixed_assets": ("home/site.yaml", MARCH, {}),
    "heat": ("district_heating/site.yaml", MARCH, {"horizon": "8h"}),
    "island": ("island/site.yaml", MARCH, {}),
    "island_on_scenarios": ("island/site.yaml", MARCH, {"planning": {}, "horizon": "8h"}),
    "market": ("papers/market_dispatch/site.yaml", ("2017-05-01T04:00", "2017-05-02T04:00"), SHORT),
    "reserves": ("reserve_battery/site.yaml", ("2024-09-20T11:00", "2024-09-21T04:00"), {}),
    "community": ("community/community.yaml", STREET, {}),
    "distributed": ("community/community.yaml", STREET, {"sharing.coordination": "distributed", "horizon": "6h"}),
    "selfish": ("community/community.yaml", STREET, {"sharing.coordination": "selfish", "horizon": "6h"}),
}


def closed_loop(route):
    """Every number of every command and of the bill, by a dotted path."""
    path, period, changes = ROUTES[route]
    load, backtest = gridkeel.load_site, gridkeel.backtest
    if path.startswith("community"):
        load, backtest = gridkeel.load_community, gridkeel.backtest_community
    commands, command = [], Controller.command

    def recording(*arguments):
        commands.append(made := command(*arguments))
        return made

    with mock.patch.object(Controller, "command", recording):
        run = backtest(load(EXAMPLES / path, changes), *period, ["controller"], workers=1).runs["controller"]
    found = {"costs": run.costs, "grid_kw": dict(enumerate(run.log["grid_kw"].tolist()))}
    return dict(numbers(found | {step: each.to_json() for step, each in enumerate(commands)}))


def numbers(value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from numbers(inner, f"{path}.{key}".lstrip("."))
    elif isinstance(value, int | float):
        yield path, round(value, 5)


@pytest.mark.parametrize("route", ROUTES)
def test_commands_and_costs_are_as_recorded(route):
    assert closed_loop(route) == pytest.approx(json.loads((RECORDS / f"{route}.json").read_text()), rel=1e-3, abs=1e-2)


if __name__ == "__main__":
    for name in sys.argv[1:] or ROUTES:
        (RECORDS / f"{name}.json").write_text(json.dumps(closed_loop(name)) + "\n")
