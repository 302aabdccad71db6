from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Literal

import typer

from gridkeel.cli.app import app
from gridkeel.cli.options import Offline, Overrides, SiteFile
from gridkeel.cli.output import open_site
from gridkeel.errors import InputError, lacks_extra

_DATA = "Where the service keeps its database. Default: SITE.data beside the site file; a simulation keeps nothing."
_FROM = "Where a new simulation starts. Default: a month into the site's data."
_RENAME = "Carry an asset's history and state over to its new name. Repeatable."
_DEVICES = "A simulation's: ideal; realistic, with delays and noise; or faulty. Default: ideal."


@app.command()
def run(
    site: SiteFile,
    simulate: Annotated[bool, typer.Option("--simulate", help="Replay the site's data on simulated devices.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Read the devices, command nothing, and advise.")] = False,
    port: Annotated[int | None, typer.Option(metavar="N", min=0, max=65_535, help="Default: 8080.")] = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help=_DATA)] = None,
    speed: Annotated[str | None, typer.Option(metavar="X", help="Times real time, or max. Default: 60.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help=_FROM)] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Where a simulation exits.")] = None,
    devices: Annotated[str | None, typer.Option(metavar="KIND", help=_DEVICES)] = None,
    rename: Annotated[list[str] | None, typer.Option(metavar="OLD=NEW", help=_RENAME)] = None,
    overrides: Overrides = None,
    offline: Offline = False,
) -> None:
    """Run a site or a community live, with a dashboard and an API."""
    if not all(find_spec(name) for name in ("fastapi", "uvicorn", "httpx")):
        raise lacks_extra("`gridkeel run`", "live")
    if not simulate and (speed or start or end or devices):
        raise InputError("--speed, --from, --to and --devices are for a simulation. Add --simulate, or leave them out.")
    from gridkeel.live.main import serve, serve_community
    from gridkeel.live.runtime.startup import Simulation
    from gridkeel.site.document import Document, parse_overrides
    from gridkeel.site.load_community import live_community_from

    simulation = Simulation(_speed(speed or "60"), start, end, _devices(devices or "ideal")) if simulate else None
    folder = data or (None if simulate else site.with_suffix(".data"))
    document, changes, renames = Document.read(site), parse_overrides(overrides), dict(map(_names, rename or ()))
    if not document.is_community:
        serve(open_site(site, overrides), folder, port, simulation, dry_run=dry_run, renames=renames)
    elif dry_run:
        raise InputError("--dry-run is for one site. Try a community with --simulate, or each member by itself.")
    else:
        serve_community(live_community_from(document, changes), folder, port, simulation, renames)


def _names(written: str) -> tuple[str, str]:
    old, _, new = written.partition("=")
    if not (old and new):
        raise InputError(f"--rename {written[:100]}: must be the old name and the new, like battery=cellar.")
    return old, new


def _devices(written: str) -> Literal["ideal", "realistic", "faulty"]:
    match written:
        case "ideal" | "realistic" | "faulty":
            return written
    raise InputError(f"--devices {written[:40]}: must be ideal, realistic or faulty.")


def _speed(written: str) -> float:
    try:
        if (speed := float("inf" if written == "max" else written)) > 0:
            return speed
    except ValueError:
        pass
    raise InputError(f"--speed {written[:40]}: must be a number above 0, such as 60, or max.")
