"""The package runs outside the checkout."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from sites import DEMO

ROOT = Path(__file__).parents[2]


@pytest.fixture
def source(tmp_path):
    """The files that a clone has, as a repository of their own."""
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "src", folder / "src", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for command in (("init", "-q"), ("add", "."), (*author, "commit", "-qm", "All")):
        subprocess.run(["git", *command], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_it_runs_once_installed(source, tmp_path, way):
    pip, offline = (sys.executable, "-m", "pip", "-q"), ("--no-deps", "--no-build-isolation", "--no-index")
    package = f"git+{source.as_uri()}"
    if way == "wheel":
        subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, source], check=True)
        (package,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "installed", package], check=True)
    shutil.rmtree(source)
    script = "import sys, gridkeel.cli; print(gridkeel.__file__); gridkeel.cli.main(sys.argv[1:])"
    command = [sys.executable, "-c", script, "plan", DEMO, "--html", "plan.html"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "installed")}
    printed = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True).stdout
    assert printed.startswith(str(tmp_path / "installed"))
    assert "Net load" in (tmp_path / "plan.html").read_text()
    day = ["--from", "2023-04-01", "--to", "2023-04-02", "--policy", "self_consumption", "--workers", "1"]
    command[3:] = ["size", ROOT / "examples" / "sizing" / "site.yaml", *day]
    assert "What to buy" in subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert (tmp_path / "installed" / "gridkeel" / "py.typed").exists()
    for file in (ROOT / "src").rglob("*"):  # pages, scripts and styles come along
        if file.is_file() and "__pycache__" not in file.parts:
            assert (tmp_path / "installed" / file.relative_to(ROOT / "src")).exists()


def test_help_imports_nothing_heavy():
    script = "import sys, gridkeel.cli\ntry: gridkeel.cli.main(['--help'])\nexcept SystemExit: print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "pandas", "pydantic", "highspy", "rich"} & set(loaded)


def test_output_that_cannot_hold_a_letter_gets_its_escape():
    command = [sys.executable, "-m", "gridkeel", "plan", DEMO, "--set", "name=Caf\u00e9"]
    printed = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True, check=True)
    assert printed.stdout.startswith(rb"Caf\xe9: ")


def test_ctrl_c_ends_a_long_solve_at_once_and_writes_nothing(tmp_path):
    script = (
        "import os, signal, sys, gridkeel.cli, gridkeel.studies.single_plan as study\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "study.plan = lambda *_: os.kill(os.getpid(), signal.SIGINT)\n"
        "gridkeel.cli.main(sys.argv[1:])"
    )
    ended = subprocess.run(
        [sys.executable, "-c", script, "plan", DEMO, "--csv", "a.csv"], cwd=tmp_path, capture_output=True
    )
    assert (ended.returncode, ended.stderr, list(tmp_path.iterdir())) == (-signal.SIGINT, b"", [])
