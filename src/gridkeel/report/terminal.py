"""Output for a terminal. Users' text is never read as markup or as control codes."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from gridkeel.errors import printable, printable_lines
from gridkeel.report.table import Table


def show(*blocks: str | Table) -> None:
    """Print paragraphs and tables, with an empty line between them."""
    from rich import box, console, table

    out = console.Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200)
    for index, block in enumerate(block for block in blocks if block):
        if index:
            out.print()
        if isinstance(block, str):
            out.print(printable_lines(block), soft_wrap=True)
            continue
        drawn = table.Table(title=printable(block.title) or None, title_justify="left", title_style="bold",
                            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)  # fmt: skip
        for column, name in enumerate(block.header):
            drawn.add_column(
                printable(name), justify="left" if column < block.text_columns else "right", overflow="fold"
            )
        for row in block.rows:
            drawn.add_row(*map(printable, row))
        out.print(drawn)


def listed(prefix: str, lines: Iterable[object]) -> str:
    return "\n".join(f"{prefix}: {line}" for line in lines)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share that is done. It draws on standard error, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    # No thread of its own, so that workers can still be forked.
    with Progress(console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task(description, total=1.0)
        yield lambda share: bar.update(task, completed=share, refresh=True)
