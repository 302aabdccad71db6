"""Small sites with hand-worked answers, each run through the command line."""

import json
import os
from pathlib import Path

import pytest

_FOLDER = Path(os.environ.get("GRIDKEEL_SHARED", Path(__file__).parents[3] / "shared")) / "situations"
# Names are needed before any fixture runs. Without the folder, one case stands for all, and the fixture skips it.
NAMES = list(json.loads((_FOLDER / "expected.json").read_text())) if _FOLDER.is_dir() else ["all"]


def figure(printed, written):
    """The value of a dotted path, of `max PATH`, or of `PATH - PATH`."""
    if " - " in written:
        one, other = written.split(" - ")
        return figure(printed, one) - figure(printed, other)
    if written.startswith("max "):
        return max(figure(printed, written.removeprefix("max ")))
    for key in written.split("."):
        printed = printed[int(key) if isinstance(printed, list) else key]
    return printed


def remarks(ran):
    """The notes and the shortfalls, or the error."""
    return ran.err if ran.code else json.dumps([ran.json.get("notes"), ran.json.get("shortfalls")])


@pytest.mark.parametrize("name", NAMES)
def test_the_situation_has_its_worked_answer(cli, shared, name):
    case = json.loads((shared / "situations" / "expected.json").read_text())[name]
    command, *arguments = case["command"]
    ran = cli(command, shared / "situations" / f"{name}.yaml", *arguments, "--json")

    assert ran.code in (0, 2), ran.err
    for check in case["checks"]:
        if "mentions" in check:
            assert check["mentions"] in remarks(ran), case["why"]
        else:
            value = figure(ran.json, check["figure"])
            assert check.get("least", value) <= value <= check.get("most", value), case["why"]
