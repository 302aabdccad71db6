"""What commands share between reading their arguments and printing their result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridkeel.report.page import Page
    from gridkeel.report.table import Table
    from gridkeel.site.site import Site


def open_site(path: Path, overrides: list[str] | None, *outputs: Path | None) -> Site:
    """Load a site, having made sure that the results can be written."""
    from gridkeel.report.files import check_writable
    from gridkeel.site.document import parse_overrides
    from gridkeel.site.load import load_site

    check_writable(*outputs)
    return load_site(path, parse_overrides(overrides))


def deliver(
    as_json: bool,
    to_json: Callable[[], Any],
    summary: Callable[[], Sequence[str | Table]],
    *,
    csv: tuple[Path | None, Callable[[], Mapping[str, Iterable[Any]]]] | None = None,
    html: tuple[Path | None, Callable[[], Page]] | None = None,
) -> None:
    """Write the files that were asked for, then print JSON or the summary."""
    from gridkeel.report.files import json_text, write_columns
    from gridkeel.report.terminal import show

    written = []
    if csv and csv[0]:
        write_columns(csv[0], csv[1]())
        written.append(f"Wrote {csv[0]}")
    if html and html[0]:
        html[1]().write(html[0])
        written.append(f"Wrote {html[0]}")
    if as_json:
        print(json_text(to_json()))
    else:
        show(*summary(), "\n".join(written))
