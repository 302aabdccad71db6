"""`gridkeel run`, from start to stop."""

import asyncio
import logging
import os
import sys
import time
from collections.abc import Callable, Coroutine, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gridkeel.live.community.routes import add_routes
from gridkeel.live.community.service import RunningCommunity
from gridkeel.live.devices.simulated import replayed
from gridkeel.live.runtime.alerts import log
from gridkeel.live.runtime.service import Service
from gridkeel.live.runtime.startup import Simulation, keep_going, opened, until_signalled
from gridkeel.live.web.access import Token
from gridkeel.live.web.server import serving
from gridkeel.site.community import LiveCommunity
from gridkeel.site.fetching import fetch
from gridkeel.site.site import Site


def serve(
    site: Site,
    folder: Path | None,
    port: int | None,
    simulation: Simulation | None,
    *,
    dry_run: bool,
    renames: Mapping[str, str] = {},
) -> None:
    """Run a site until it is stopped. Without a folder, nothing is kept."""

    async def run(folder: Path) -> None:
        async with opened(site, folder, simulation, dry_run=dry_run, renames=renames) as service:
            token = Token.of(folder)
            async with serving(service, token.text, port) as address:
                _greet(service, address, token)
                await until_signalled(keep_going(service, simulation))
        _sum_up(service)

    _logged(site, simulation, folder, run)


def serve_community(
    community: LiveCommunity,
    folder: Path | None,
    port: int | None,
    simulation: Simulation | None,
    renames: Mapping[str, str] = {},
) -> None:
    """Run a community's coordinator, and the members that do not run by themselves, until it is stopped."""
    running = RunningCommunity(community)
    simulation = simulation and running.with_start(simulation)

    async def run(folder: Path) -> None:
        async with running.opened(folder, simulation, renames) as service:
            tokens = running.tokens((token := Token.of(folder)).text)
            routes = partial(add_routes, community=community, hub=running.hub, tokens=tokens)
            async with serving(service, token.text, port, routes) as address:
                _greet(service, address, token)
                async with running.members(address, tokens, folder, simulation):
                    await until_signalled(running.keep_going(service, simulation))
        _sum_up(service)

    _logged(running.site, simulation, folder, run)


def _logged(
    site: Site, simulation: Simulation | None, folder: Path | None, run: Callable[[Path], Coroutine[Any, Any, None]]
) -> None:
    now = site.timeline.step_holding(time.time())
    steps = replayed(site, simulation.start) if simulation else site.timeline.span(now, now + 1)
    fetch(site, steps.start, min(steps.stop, now + 1))
    with ExitStack() as stack:
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("%(levelname)s: %(message)s"))
        log.addHandler(handler)
        stack.callback(log.removeHandler, handler)
        log.setLevel(logging.DEBUG if os.environ.get("GRIDKEEL_DEBUG") else logging.INFO)
        logging.getLogger("httpx").setLevel(logging.WARNING)  # it logs addresses, which may hold a secret
        asyncio.run(run(folder or Path(stack.enter_context(TemporaryDirectory(prefix="gridkeel-")))))


def _greet(service: Service, address: str, token: Token) -> None:
    how = (
        f"is simulated from {service.site.timeline.iso(service.ledger.step)}" if service.is_simulated else "is running"
    )
    lines = [f"{service.site.name} {how}{', and nothing is commanded' * service.dry_run}.", f"Dashboard: {address}/"]
    if token.path:
        lines.append(f"The token is in {token.path}")
        # systemd sets JOURNAL_STREAM where output goes to its log.
        if sys.stdout.isatty() or (token.is_new and "JOURNAL_STREAM" not in os.environ):
            lines += [f"Token: {token.text}", f"Log in at once: {address}/#token={token.text}"]
    print("\n".join(lines), flush=True)


def _sum_up(service: Service) -> None:
    if total := service.ledger.totals.get("total"):
        currency = service.site.currency
        print(f"Cost so far: {total.cost:,.2f} {currency}. Under the simple rule: {total.rule_cost:,.2f} {currency}.")
