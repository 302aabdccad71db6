import csv
import re

import pytest
from sites import DEMO

import gridkeel
from gridkeel.report import backtests, plans

HOSTILE = "=1+1</script><img src=x onerror=alert(1)>[red]"
RENAMED = ("--set", f"name='{HOSTILE}'", "--set", f"assets={{'{HOSTILE}': {{type: load, measured_kw: 1}}}}")
COMMANDS = {
    "plan": (["--at", "2024-05-28T06:00"], ["Prices", "Net load", "Power", "State of charge", "Costs"]),
    "backtest": (["--from", "2024-05-30", "--to", "2024-06-01"], ["Cost by month", "One day in detail"]),
    "forecast": (["--at", "2024-05-28T06:00"], ["assets.roof.measured_kw"]),
}


def opened(browser, path):
    """The page on a phone, and whatever went wrong or left it."""
    page, trouble = browser.new_page(viewport={"width": 380, "height": 800}), []
    page.set_default_timeout(120_000)
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith("file:") or trouble.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector(".main-svg")
    return page, trouble


@pytest.mark.parametrize("command", COMMANDS)
def test_a_page_draws_its_charts_on_a_phone_with_no_network(cli, browser, tmp_path, command):
    arguments, headings = COMMANDS[command]
    arguments = [*arguments, "--log", tmp_path / "log.csv"] if command == "backtest" else arguments
    assert cli(command, DEMO, *arguments, "--html", tmp_path / "page.html").code == 0
    page, trouble = opened(browser, tmp_path / "page.html")
    assert set(headings) <= set(page.locator("h2").all_inner_texts())
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    if command == "backtest":
        page.fill("#day", "2024-05-30")
        page.click("#later")
        assert page.evaluate("document.getElementById('day-power').data[0].x[0]") == "2024-05-31T00:00"
        soc = page.evaluate("document.getElementById('day-soc').data[0]")
        with (tmp_path / "log.csv").open() as file:
            at_ends = {row["time"][:16]: float(row["battery_soc"]) * 100 for row in csv.DictReader(file)}
        drawn = dict(zip(soc["x"], soc["y"], strict=True))
        times = list(at_ends)
        for start, end in zip(times[95:], [*times[96:], "2024-06-01T00:00"], strict=True):
            assert drawn[end] == pytest.approx(at_ends[start], abs=0.051)
        assert page.evaluate("document.getElementById('day-prices').data.length") == 2
    assert not trouble


def test_users_text_stays_text(cli, browser, tmp_path):
    ran = cli("plan", DEMO, *RENAMED, "--html", tmp_path / "page.html", "--csv", tmp_path / "plan.csv")
    assert HOSTILE in ran.out
    page, trouble = opened(browser, tmp_path / "page.html")
    assert page.locator("h1").inner_text() == HOSTILE
    assert HOSTILE in page.locator(".legendtext").all_text_contents()
    assert not trouble
    with (tmp_path / "plan.csv").open() as file:
        assert next(csv.reader(file)) == ["time", "grid_kw", f"'{HOSTILE}_kw"]


@pytest.mark.parametrize(
    ("changes", "name"), [({}, "emissions on site"), ({"objectives.grid_emissions_kg_per_kwh": 0.3}, "emissions")]
)
def test_emissions_say_whether_they_count_imports(changes, name):
    site = gridkeel.load_site(DEMO, changes)
    table = backtests.policy_table(gridkeel.backtest(site, "2024-05-06", "2024-05-07", ["idle"]))
    assert f"{name} (kg)" in [row[0] for row in table.rows]
    assert re.search(rf", {name} \d", str(plans.summary(gridkeel.plan(site, "2024-05-06"))))
