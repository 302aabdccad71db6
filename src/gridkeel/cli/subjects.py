"""What commands share that take a community, or run many cases."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from gridkeel.site.community import Community
    from gridkeel.site.site import Site

SiteOrCommunity = Annotated[
    Path, typer.Argument(metavar="SITE", help="The site file, or a community file.", show_default=False)
]
WorkerCount = Annotated[
    int | None, typer.Option("--workers", metavar="N", min=1, help="How many local cores to use. Default: all.")
]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")]
OutFolder = Annotated[
    Path | None,
    typer.Option("--out", metavar="FOLDER", help="Keep each result here as it finishes, and resume from there."),
]


def names_in(listed: str | None) -> list[str] | None:
    return [name.strip() for name in listed.split(",")] if listed else None


def open_site_or_community(path: Path, overrides: list[str] | None, *outputs: Path | None) -> Site | Community:
    """As `open_site`. A file that has `members` is a community."""
    from gridkeel.report.files import check_writable
    from gridkeel.site.document import Document, parse_overrides
    from gridkeel.site.load import site_from

    check_writable(*outputs)
    document, changes = Document.read(path), parse_overrides(overrides)
    if not (isinstance(document.data, dict) and "members" in document.data):
        return site_from(document.with_changes(changes))
    from gridkeel.site.community import community_from

    return community_from(document, changes)
