import json
from typing import Annotated

import typer

from gridkeel.cli.app import app


@app.command()
def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the reference page instead.")] = False,
) -> None:
    """Print the site file's JSON Schema, for editors."""
    from gridkeel.report.reference import reference_page
    from gridkeel.site.schema import site_schema

    print(reference_page() if markdown else json.dumps(site_schema(), indent=2))
