"""Any mix of assets, markets and methods gives a plan that balances and a backtest that settles, or a reason."""

from pathlib import Path

import numpy as np
import pytest
from combinations import BLOCKS, METHODS, mixed_site, page
from sites import START

import gridkeel
from gridkeel.model.component import ASSETS
from gridkeel.report import backtests, plans
from gridkeel.report.files import json_text

REFUSED = Path(__file__).parents[2] / "docs" / "combinations.md"


@pytest.mark.parametrize("seed", range(40))
def test_a_drawn_site(seed):
    random = np.random.default_rng(seed)
    blocks = [block for block in BLOCKS if random.random() < (0.08 if block == "network" else 0.25)]
    kinds = random.choice(list(ASSETS.all()), random.integers(0, 4), replace=False).tolist()
    try:
        site = mixed_site([list(METHODS)[seed % len(METHODS)], *blocks], kinds, seed)
    except gridkeel.InputError as error:
        assert error.problems[0].removeprefix("site: ") in REFUSED.read_text()
        return
    plan = gridkeel.plan(site, START)
    assert sum(own["power_kw"] for own in plan.assets.values()) == pytest.approx(plan.grid_kw, abs=1e-4)
    assert json_text(plan.to_json()) and plans.summary(plan) and plans.page(plan).blocks

    result = gridkeel.backtest(site, START, "2024-06-03T06:00")
    for run in result.runs.values():
        assert sum(run.log[f"{name}_kw"] for name in site.assets) == pytest.approx(run.log["grid_kw"], abs=1e-4)
        assert run.step_costs is None or run.step_costs.sum() == pytest.approx(run.operating_cost)
    assert result.runs["controller"].notes == []
    assert json_text(result.to_json()) and backtests.summary(result) and backtests.page(result).blocks


def test_the_table_of_combinations_is_current():
    assert page(every=8) + "\n" == REFUSED.read_text(), "run `make combinations`"
