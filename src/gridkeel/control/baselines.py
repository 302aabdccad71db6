"""The commands that need no forecast and no solver."""

from gridkeel.model.command import Command
from gridkeel.model.operation import State, StepContext
from gridkeel.site.site import Site


def idle_command(site: Site, state: State, now: StepContext) -> Command:
    """Return the command under which no storage is used."""
    return Command({name: asset.idle_rule(state.assets[name], now) for name, asset in site.assets.items()})


def safe_command(site: Site, state: State, now: StepContext, reason: str = "") -> Command:
    """Each asset's default rule: it needs no forecast and no solver."""
    rules = {name: asset.default_rule(state.assets[name], now) for name, asset in site.assets.items()}
    return Command(rules, reason=reason)
