import json
from typing import Annotated

import typer

from gridkeel.cli.app import app


@app.command()
def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the reference page instead.")] = False,
    community: Annotated[bool, typer.Option("--community", help="That of the community file.")] = False,
) -> None:
    """Print the site file's JSON Schema, for editors."""
    from gridkeel.report.reference import community_reference_page, reference_page
    from gridkeel.site.schema import community_schema, site_schema

    page, written = (community_reference_page, community_schema) if community else (reference_page, site_schema)
    print(page() if markdown else json.dumps(written(), indent=2))
