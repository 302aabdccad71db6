"""Starts gridkeel in its container, under Docker or as a Home Assistant add-on.

The command is this script's arguments, or else the add-on's option `command`, or else a dry run of site.yaml. All
that depends on the container comes from the environment, which the Dockerfile and config.yaml set.
"""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

GRIDKEEL = [sys.executable, "-m", "gridkeel"]
SITE = "site.yaml"
DEFAULT_COMMAND = f"run {SITE} --dry-run"


def main(arguments: list[str]) -> None:
    try:
        options = read_options()
        os.environ.update(secrets(options))
        arguments = arguments or command(options)
    except ValueError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    if SITE in arguments and arguments[0] != "init" and not Path(SITE).exists():
        write_first_site()
    if arguments[0] == "run" and (host := os.environ.get("GRIDKEEL_HOST")):
        arguments[1:1] = ["--set", f"live.http.host={json.dumps(host)}"]  # before the owner's own, which wins
    # In this process's place, so that the signal to stop reaches gridkeel, and it hands the devices back.
    os.execv(sys.executable, [*GRIDKEEL, *arguments])


def read_options() -> dict:
    path = os.environ.get("GRIDKEEL_ADDON_OPTIONS")
    try:
        return json.loads(Path(path).read_text(encoding="utf-8")) if path else {}
    except (OSError, ValueError) as error:
        raise ValueError(f"{path}: cannot be read ({error}). Save the add-on's configuration again.") from None


def secrets(options: dict) -> dict[str, str]:
    """Return the environment variables that the Supervisor and the options give."""
    found = {"HOME_ASSISTANT_TOKEN": os.environ.get("SUPERVISOR_TOKEN"), "GRIDKEEL_TOKEN": options.get("token")}
    for at, secret in enumerate(options.get("secrets", []), 1):
        if not re.fullmatch(r"[A-Z][A-Z0-9_]*", secret["name"]):
            raise ValueError(f"the option `secrets`: the name of entry {at} must be in capitals, like TIBBER_TOKEN.")
        found[secret["name"]] = secret["value"]
    return {name: value for name, value in found.items() if value}


def command(options: dict) -> list[str]:
    try:
        words = shlex.split(options.get("command", ""))
    except ValueError as error:
        raise ValueError(f"the option `command`: {str(error).lower()}. Write it like: {DEFAULT_COMMAND}") from None
    return words[words[:1] == ["gridkeel"] :] or DEFAULT_COMMAND.split()


def write_first_site() -> None:
    """Write the site file from Home Assistant's Energy dashboard, or exit with advice."""
    if url := os.environ.get("HOME_ASSISTANT_URL"):
        print(f"There is no {SITE} yet. Reading Home Assistant's Energy dashboard.", flush=True)
        if subprocess.run([*GRIDKEEL, "init", "--home-assistant", url, "--yes"]).returncode == 0:
            return
    advice = "Put one there, or write one with the command `init`. The command `example` writes sites to try."
    print(f"error: {Path.cwd()} holds no {SITE}. {advice}", file=sys.stderr)
    sys.exit(2)


if __name__ == "__main__":
    main(sys.argv[1:])
