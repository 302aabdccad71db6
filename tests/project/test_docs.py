"""Runs every command and snippet of the manual, page by page, in a folder that holds the examples."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gridkeel
from gridkeel.site.yaml_text import parse_yaml

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "examples").rglob("*.md"))]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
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


@pytest.mark.parametrize("page", TUTORIALS, ids=name)
def test_a_tutorial_works_in_order_in_an_empty_folder(page, tmp_path, cli):
    cells = ""
    for language, text in BLOCK.findall(page.read_text()):
        if named := NAMED.match(text):
            (tmp_path / named[1]).write_text(text)
        elif language == "sh":
            run(["bash", "-euo", "pipefail", "-c", text], tmp_path)
        elif language == "python":
            cells += text
        else:  # these need a Home Assistant, and are run beside one in tests/devices
            for command, rest in re.findall(r"^gridkeel (\w+)(.*)", text, re.MULTILINE):
                usage = cli(command, "--help")
                assert usage.code == 0
                assert set(re.findall(r"--[\w-]+", rest)) <= set(re.findall(r"--[\w-]+", usage.out))
    if cells:
        run([sys.executable, "-c", cells], tmp_path)


def build(project, out):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", out]
    return subprocess.run(command, cwd=project, capture_output=True, text=True)


def test_the_manual_builds_with_its_equations_and_search(tmp_path):
    built = build(ROOT, tmp_path)
    assert built.returncode == 0, built.stderr
    page = (tmp_path / "planning" / "index.html").read_text()
    assert "<math" in page
    assert not re.search(r"<(script|link|img)[^>]*(src|href)=.(https?:)?//", page)
    assert "--try-modes" in (tmp_path / "commands" / "index.html").read_text()
    assert "cycle_charging" in (tmp_path / "search" / "search_index.json").read_text()


def test_the_build_fails_on_a_broken_link_or_anchor_and_on_a_page_outside_the_navigation(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "mkdocs.yml").write_text(f"INHERIT: {ROOT / 'mkdocs.yml'}\nhooks: []\nnav: [index.md]")
    (tmp_path / "docs" / "index.md").write_text("[a](gone.md) [b](stray.md#nowhere)")
    (tmp_path / "docs" / "stray.md").write_text("# Stray")
    built = build(tmp_path, tmp_path / "out")
    assert (built.returncode, "3 warnings" in built.stdout + built.stderr) == (1, True), built.stderr


def test_the_docs_name_every_public_name_and_every_folder():
    python, architecture = ((ROOT / "docs" / page).read_text() for page in ("python.md", "architecture.md"))
    assert [public for public in gridkeel.__all__ if not re.search(rf"`{public}[`(]", python)] == []
    folders = {path.parent.name for path in (ROOT / "src" / "gridkeel").glob("*/**/__init__.py")}
    assert sorted(folder for folder in folders if f"{folder}/" not in architecture) == []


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
    program = [sys.executable, "-m", "gridkeel"]
    assert "tower %" in run([*program, "plan", "village.yaml", "--at", "2024-06-03", "--html", "plan.html"], tmp_path)
    assert "State of charge" in (tmp_path / "plan.html").read_text()
    period = ["--from", "2024-06-03", "--to", "2024-06-07", "--html", "backtest.html", "--json"]
    policies = json.loads(run([*program, "backtest", "village.yaml", *period], tmp_path))["policies"]
    # 120 kWh a day. The valve pumps 80 of them by day; knowing all, the first 100 are in the tower already.
    assert (policies["idle"]["cost"], policies["perfect"]["cost"]) == pytest.approx((4 * 28, 38))
    assert policies["controller"]["cost"] < 0.1 * 480
    assert policies["controller"]["totals"]["water_lacking_m3"] == pytest.approx(0, abs=1e-6)
    assert "water_tower" in run([*program, "schema"], tmp_path)
