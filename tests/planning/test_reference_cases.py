import json

import pytest

NAMES = """arbitrage negative-prices negative-prices-curtailable export-above-import export-limit peak-so-far
two-batteries shared-schedule full-recourse cvar"""
COMMITMENTS = ["commit-grid", "commit-island", "commit-cvar", "commit-shed"]


@pytest.mark.parametrize("name", [f"plan-{name}" for name in NAMES.split()] + COMMITMENTS)
def test_the_optimum_is_the_reference_s(cli, shared, name):
    case = json.loads((shared / "cases" / "expected.json").read_text())[name]
    plan = cli("plan", shared / "cases" / f"{name}.yaml", *case["arguments"], "--json").json
    key = "objective" if "objective" in case else "expected_cost"
    assert abs(plan[key] - case[key]) <= 0.001 + 1e-4 * abs(case[key])
    shortfalls = {each["what"] for each in plan["shortfalls"]}
    assert (plan["status"], shortfalls) == ("optimal", {"load shed"} if name == "commit-shed" else set())
    assert sum(plan["costs"].values()) == pytest.approx(plan["expected_cost"])
    powers = zip(*(asset["power_kw"] for asset in plan["assets"].values()), strict=True)
    assert list(map(sum, powers)) == pytest.approx(plan["grid_kw"], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "start", "end", "costs"),
    [
        ("aew_b", "2019-02-01", "2019-12-01", {"idle": 7481.24, "self_consumption": 5254.14, "perfect": 2209.08}),
        ("solar_home", "2011-11-29", "2011-12-29", {"idle": 48.742, "self_consumption": 16.899, "perfect": 10.612}),
    ],
)
def test_the_baselines_cost_what_the_reference_says(cli, shared, name, start, end, costs):
    path = shared / "benchmarks" / f"{name}.yaml"
    found = cli("backtest", path, "--from", start, "--to", end, "--policies", ",".join(costs), "--json").json
    for name, cost in costs.items():
        # The reference sells off the last charge, which `perfect` keeps where that is worth more.
        assert found["policies"][name]["cost"] == pytest.approx(cost, rel=1.5e-3 if name == "perfect" else 5e-5)
