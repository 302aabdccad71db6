"""Runs every command and snippet of the manual, page by page, in a folder that holds the examples."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gridkeel.site.yaml_text import parse_yaml

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "examples").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NAMED = re.compile(r"# ([\w./-]+\.(?:yaml|py|csv))\n")


def run(command, folder, script=None):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ran = subprocess.run(
        command, input=script, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr[-3000:]
    return ran.stdout


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_every_block_runs(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    scripts = {"sh": "", "python": ""}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "yaml":
            assert parse_yaml(text, name(page))[0]
        if named := NAMED.match(text):
            (tmp_path / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / named[1]).write_text(text)
        elif language in scripts and not text.startswith(("make ", "pip ")):  # those are tested by installing
            scripts[language] += text
    if scripts["sh"]:
        run(["bash", "-euo", "pipefail", "-c", scripts["sh"]], tmp_path)
    if scripts["python"]:
        (tmp_path / "snippets.py").write_text(scripts["python"])
        run([sys.executable, "snippets.py"], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", BLOCK.sub("", page.read_text()))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"docs/{page.name}" not in readme] == []


def test_the_reference_is_current(cli):
    assert cli("schema", "--markdown").out == (ROOT / "docs" / "site-file.md").read_text(), "run `make docs`"


def test_the_guide_s_asset_works_from_outside_the_package(tmp_path):
    blocks = dict(reversed(BLOCK.findall((ROOT / "docs" / "extending.md").read_text())))  # the first of each language
    assert len(blocks["python"].splitlines()) < 80
    assert not re.search(r"gridkeel\.\w", blocks["python"])
    (tmp_path / "water_tower.py").write_text(blocks["python"])
    (tmp_path / "village.yaml").write_text(blocks["yaml"])
    installed = tmp_path / "water_tower-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: water-tower\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(blocks["toml"].replace("project.entry-points.", "").replace('"', ""))
    gridkeel = [sys.executable, "-m", "gridkeel"]
    assert "tower %" in run([*gridkeel, "plan", "village.yaml", "--at", "2024-06-03", "--html", "plan.html"], tmp_path)
    assert "State of charge" in (tmp_path / "plan.html").read_text()
    period = ["--from", "2024-06-03", "--to", "2024-06-07", "--html", "backtest.html", "--json"]
    policies = json.loads(run([*gridkeel, "backtest", "village.yaml", *period], tmp_path))["policies"]
    # 120 kWh a day. The valve pumps 80 of them by day; knowing all, the first 100 are in the tower already.
    assert (policies["idle"]["cost"], policies["perfect"]["cost"]) == pytest.approx((4 * 28, 38))
    assert policies["controller"]["cost"] < 0.1 * 480
    assert policies["controller"]["totals"]["water_lacking_m3"] == pytest.approx(0, abs=1e-6)
    assert "water_tower" in run([*gridkeel, "schema"], tmp_path)
