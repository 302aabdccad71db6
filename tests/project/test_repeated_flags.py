"""No flag that is given twice loses a value in silence."""

import pytest
import typer
from sites import DEMO

from gridkeel.cli.app import app
from gridkeel.readers.source import FileSource
from gridkeel.site.starter.dialogue import Dialogue

DAY = ("--from", "2024-06-03", "--to", "2024-06-04", "--json")


def test_lists_are_joined(cli):
    ran = cli("backtest", DEMO, "--policies", "idle", *DAY, "--policies=self_consumption")
    assert (list(ran.json["policies"]), ran.err) == (["idle", "self_consumption"], "")


def test_every_flag_keeps_both_values_or_says_that_the_last_counts(cli):
    cli("--help")  # which loads every command
    kept = set()
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            if (flag := option.opts[0]).startswith("--") and not option.is_flag:
                ran = cli(name, "--help", flag, "a=1", option.opts[-1], "a=2")
                kept |= set() if "Only the last counts" in ran.err else {flag}
    assert kept == {"--policies", "--prices", "--where", "--vary", "--buy", "--cost", "--life", "--upkeep", "--grant"}


@pytest.mark.parametrize("again", [("--to", "2024-06-04"), ("--set", "name=a", "--set", "step=1h")])
def test_nothing_is_said_where_nothing_is_lost(cli, again):
    assert cli("backtest", DEMO, "--policies", "idle", *DAY, *again).err == ""


def test_several_values_of_a_column_mean_any_of_them():
    dialogue = Dialogue.of_flags([], ["where.meter=a", "where.meter=b"])
    assert dialogue.keyed(FileSource(file="x.csv"), ["x.csv"]).where == {"meter": ["a", "b"]}
