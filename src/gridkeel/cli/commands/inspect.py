import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from gridkeel.cli.app import app
from gridkeel.errors import InputError


def _option(metavar: str, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text, show_default=False)


@app.command()
def inspect(
    file: Annotated[list[str], typer.Argument(metavar="FILE...", help="A file, or several that make one series.")],
    column: Annotated[str | None, _option("NAME", "The column of values.")] = None,
    timezone: Annotated[str | None, _option("ZONE", "The zone of a clock without offsets.")] = None,
    where: Annotated[list[str] | None, _option("COLUMN=VALUE", "Pick rows. Repeatable.")] = None,
    stamp: Annotated[str | None, _option("start|end", "Which end of its interval a time marks.")] = None,
    unit: Annotated[str | None, _option("TEXT", "The file's unit, such as W or EUR/MWh.")] = None,
    time_column: Annotated[str | None, _option("NAME", "The column of times or dates.")] = None,
    date_order: Annotated[str | None, _option("ORDER", "day_first, month_first or year_first.")] = None,
    year: Annotated[int | None, _option("YYYY", "Where to place a typical year.")] = None,
    decimal: Annotated[str | None, _option("MARK", "The decimal mark: a point or a comma.")] = None,
    cumulative: Annotated[str | None, _option("true|false", "Whether the values are a running total.")] = None,
    duplicates: Annotated[str | None, _option("first|last|sum", "For different values at one time.")] = None,
    missing: Annotated[str | None, _option("zero", "If empty cells mean zero.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet, file in a zip, list in JSON, or table.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The text's code page, such as cp1250.")] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print time,value in UTC and the file's own unit.")] = False,
) -> None:
    """Show how a data file is read, and its line for a site file."""
    from pydantic import ValidationError

    from gridkeel.errors import printable
    from gridkeel.readers.describe import csv_blocks, describe
    from gridkeel.readers.memory import reading
    from gridkeel.readers.source import Files, FileSource

    keys = {"column": column, "timezone": timezone, "stamp": stamp, "unit": unit, "time_column": time_column}
    keys |= {"date_order": date_order, "decimal": decimal, "cumulative": cumulative, "duplicates": duplicates}
    given = {"file": file[0] if len(file) == 1 else file, "where": _choices(where or []), "year": year}
    files = Files(Path(), None, "")
    try:
        source = FileSource.model_validate({**keys, **given, "sheet": sheet, "missing": missing, "encoding": encoding})
        with reading(source.file):
            if csv:
                series = files.as_written(source)
                notes = list(series.notes)
                sys.stdout.writelines(csv_blocks(series))
            else:
                lines, notes = describe(files, source)
                print("\n".join(map(printable, lines)))
    except ValidationError as error:
        raise InputError(*(_with_flags(f"`{each['loc'][0]}`: {each['msg']}.") for each in error.errors())) from None
    except InputError as error:
        raise InputError(*map(_with_flags, error.problems)) from None
    for note in notes:
        print(f"note: {_with_flags(note)}", file=sys.stderr)


def _choices(pairs: list[str]) -> dict[str, str | list[str]]:
    choices: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--where {pair}: write it as COLUMN=VALUE.")
        choices.setdefault(column.strip(), []).append(value.strip())
    return {column: values if len(values) > 1 else values[0] for column, values in choices.items()}


def _with_flags(message: str) -> str:
    """Return a message with the flag beside each site-file key that it names."""
    from gridkeel.errors import printable

    return printable(re.sub(r"`([a-z_]+)`", lambda key: f"{key[0]} (--{key[1].replace('_', '-')})", message))
