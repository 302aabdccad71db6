"""One self-contained page: a headline, key figures, and charts and tables in order."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridkeel.report.charts import Chart
from gridkeel.report.files import json_text
from gridkeel.report.table import Table
from gridkeel.writing import write_text


@dataclass
class Page:
    title: str
    lead: str
    figures: Sequence[tuple[str, str]] = ()  # (what, value)
    warnings: Sequence[str] = ()
    blocks: list[Chart | Table | str] = field(default_factory=list)
    notes: Sequence[str] = ()
    template: str = "page.html"
    data: dict[str, Any] = field(default_factory=dict)  # for a template's own script
    detail: str = ""  # below the lead, in smaller type

    def html(self) -> str:
        import jinja2
        from markupsafe import Markup
        from plotly.offline import get_plotlyjs

        environment = jinja2.Environment(loader=jinja2.PackageLoader("gridkeel.report"), autoescape=True)
        environment.policies["json.dumps_function"] = lambda value, **_: json_text(value)
        environment.tests |= {"chart": lambda it: isinstance(it, Chart), "table": lambda it: isinstance(it, Table)}
        return environment.get_template(self.template).render(page=self, plotly=Markup(get_plotlyjs()))

    def write(self, path: Path) -> None:
        write_text(path, self.html())
