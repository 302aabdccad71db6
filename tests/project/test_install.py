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
COMMANDS = [
    "example",
    "plan examples/demo/site.yaml --html plan.html",
    "size examples/sizing/site.yaml --from 2023-04-01 --to 2023-04-02 --policy self_consumption --workers 1",
    "run examples/demo/site.yaml --simulate --speed max --from 2024-05-01 --to 2024-05-01T01:00 --port 0",
]
EACH_COMMAND = """
import sys, gridkeel.cli
print(gridkeel.__file__)
for command in sys.argv[1:]:
    try:
        gridkeel.cli.main(command.split())
    except SystemExit as stop:
        assert not stop.code, command
"""


def files(folder):
    return {file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def source(tmp_path):
    """The files that a clone has, as a repository of their own."""
    folder = tmp_path / "source"
    for name in ("src", "examples"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "*.data"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for command in (("init", "-q"), ("add", "."), (*author, "commit", "-qm", "All")):
        subprocess.run(["git", *command], cwd=folder, check=True)
    return folder


def test_a_wheel_from_a_git_url_holds_all_and_runs(source, tmp_path):
    pip, offline = (sys.executable, "-m", "pip", "-q"), ("--no-deps", "--no-build-isolation", "--no-index")
    installed = tmp_path / "installed"
    subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, f"git+{source.as_uri()}"], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", *offline, "--no-compile", "--target", installed, wheel], check=True)
    expected = files(source / "src" / "gridkeel") | {f"examples/{name}" for name in files(source / "examples")}
    assert files(installed / "gridkeel") == expected
    shutil.rmtree(source)

    command = [sys.executable, "-c", EACH_COMMAND, *COMMANDS]
    environment = os.environ | {"PYTHONPATH": str(installed)}
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert printed.startswith(str(installed))
    assert "Net load" in (tmp_path / "plan.html").read_text()
    assert "What to buy" in printed and "Cost so far" in printed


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
