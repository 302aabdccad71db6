"""What commands share between reading their arguments and printing their result."""

from __future__ import annotations

import importlib
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from gridkeel.writing import check_writable

if TYPE_CHECKING:
    from gridkeel.report.page import Page
    from gridkeel.report.table import Table
    from gridkeel.site.site import Site
    from gridkeel.studies.subject import Subject


def open_site(path: Path, overrides: list[str] | None, *outputs: Path | None) -> Site:
    """Load a site, having made sure that the results can be written."""
    from gridkeel.site.document import parse_overrides
    from gridkeel.site.load import load_site

    check_writable(*outputs)
    return load_site(path, parse_overrides(overrides))


def open_subject(path: Path, overrides: list[str] | None, *outputs: Path | None) -> Subject:
    """Load a site or a community, as `open_site` does."""
    from gridkeel.site.document import Document, parse_overrides
    from gridkeel.studies.load_subject import subject_from

    check_writable(*outputs)
    return subject_from(Document.read(path), parse_overrides(overrides), [])


def report_on(results: str, subject: Subject) -> ModuleType:
    """The module with the `summary` and the `page` of a site's results, or of a community's."""
    return importlib.import_module(f"gridkeel.report.{'community.' * subject.is_community}{results}")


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


@contextmanager
def working(description: str) -> Iterator[None]:
    """Show a line on the terminal for as long as one long solve lasts.

    Python would meet Ctrl-C only once the solver returns, so for this long the system ends the process itself.
    """
    shown = f"{description}…" if sys.stderr.isatty() else ""
    print(shown, end="", file=sys.stderr, flush=True)
    is_ours = threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.SIG_DFL) if is_ours else None
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, before)
        print(shown and f"\r{' ' * len(shown)}\r", end="", file=sys.stderr, flush=True)
