"""The container's entry script and definitions, without a container engine."""

import json
import os
import re
import runpy
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import pytest
from ruamel.yaml import YAML

from gridkeel.site.connections import Ocpp
from gridkeel.site.live import Http

ROOT = Path(__file__).parents[2]
SCRIPT, DOCKERFILE = ROOT / "container" / "entrypoint.py", (ROOT / "Dockerfile").read_text()
ADDON, COMPOSE = (YAML(typ="safe").load(ROOT / name) for name in ("config.yaml", "compose.yaml"))
LOOPBACK = "127.0.0.1"


@pytest.fixture
def enter(tmp_path, monkeypatch, capsys):
    """Runs the entry script up to where gridkeel takes over. Gives gridkeel's arguments, or the error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {"GRIDKEEL_HOST": LOOPBACK})
    monkeypatch.setattr(os, "execv", lambda _, words: sys.exit(words[3:]))

    def run(*arguments, **options):
        if options:
            os.environ["GRIDKEEL_ADDON_OPTIONS"] = "options.json"
            Path("options.json").write_text(json.dumps(ADDON["options"] | options))
        with pytest.raises(SystemExit) as stop:
            runpy.run_path(str(SCRIPT))["main"](list(arguments))
        return capsys.readouterr().err if stop.value.code == 2 else stop.value.code

    return run


def test_nothing_is_commanded_until_the_owner_says_so(enter):
    Path("site.yaml").touch()
    dry_run = ["run", "--set", f'live.http.host="{LOOPBACK}"', "site.yaml", "--dry-run"]
    assert enter() == enter(*COMPOSE["services"]["gridkeel"]["command"].split()) == dry_run
    assert enter(secrets=[]) == enter(command=" ") == dry_run
    assert enter(command="run site.yaml") == dry_run[:-1]


def test_the_command_is_split_into_words_and_meets_no_shell(enter):
    assert enter(command="gridkeel plan 'my site.yaml' $HOME; ls") == ["plan", "my site.yaml", "$HOME;", "ls"]
    assert enter("--version", command="plan") == ["--version"]


def test_secrets_reach_the_environment_and_no_argument(enter):
    os.environ["SUPERVISOR_TOKEN"] = "from the Supervisor"
    assert enter(command="schema", token="mine", secrets=[{"name": "TIBBER_TOKEN", "value": "a b"}]) == ["schema"]
    given = [os.environ[name] for name in ("HOME_ASSISTANT_TOKEN", "GRIDKEEL_TOKEN", "TIBBER_TOKEN")]
    assert given == ["from the Supervisor", "mine", "a b"]


def test_bad_options_and_a_missing_site_get_advice(enter):
    assert "holds no site.yaml" in enter()
    assert "`command`: no closing quotation" in enter(command="plan 'site.yaml")
    swapped = enter(secrets=[{"name": "s3cret", "value": "TIBBER_TOKEN"}])
    assert "entry 1 must be in capitals" in swapped and "s3cret" not in swapped
    Path("options.json").write_text("{")
    assert "options.json: cannot be read" in enter()


def test_the_add_on_serves_the_demo_and_stops_on_the_engine_s_signal(tmp_path, cli):
    cli("example", "demo", "--out", tmp_path)
    options = ADDON["options"] | {"command": "run demo/site.yaml --simulate --port 0", "token": "from-the-options"}
    (tmp_path / "options.json").write_text(json.dumps(options))
    environment = os.environ | {"GRIDKEEL_ADDON_OPTIONS": "options.json", "GRIDKEEL_HOST": LOOPBACK}
    with subprocess.Popen(
        [sys.executable, SCRIPT], cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            address = next(line.split()[1] for line in process.stdout if line.startswith("Dashboard: "))
            with httpx.Client(base_url=address, timeout=120, trust_env=False) as http:
                assert http.get("api/v1/status").status_code == 401
                assert http.get("api/v1/status", headers={"Authorization": "Bearer from-the-options"}).is_success
            process.send_signal(signal.SIGTERM)
            assert process.wait(120) == 0
        finally:
            process.kill()


def test_the_definitions_agree_with_the_package_and_each_other():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert ADDON["version"] == version == re.findall(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.M)[0]
    assert set(ADDON["ports"]) == set(ADDON["ports_description"]) == {f"{Http().port}/tcp", f"{Ocpp().port}/tcp"}
    assert set(ADDON["options"]) == {name for name, kind in ADDON["schema"].items() if kind[-1] != "?"}
    assert set(ADDON["schema"]) == set(re.findall(r'options\.get\("(\w+)"', SCRIPT.read_text()))
    assert all(f'"{name}"' in SCRIPT.read_text() for name in ADDON["environment"])
    (volume,) = COMPOSE["services"]["gridkeel"]["volumes"]
    assert f"WORKDIR {volume.partition(':')[2]}\n" in DOCKERFILE
    admitted = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M)
    for copied in " ".join(re.findall(r"^COPY (.+) /", DOCKERFILE, re.M)).split():
        assert (ROOT / copied).exists() and Path(copied).parts[0] in admitted
