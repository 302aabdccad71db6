"""The map of the papers names only code and examples that exist."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_each_element_has_an_example_and_code():
    lines = (ROOT / "docs" / "papers.md").read_text().splitlines()
    rows = [line.split(" | ") for line in lines if line.startswith("|") and re.search(r"`\w+/[\w/.]*`", line)]

    assert len(rows) > 30
    for _, examples, _, code, *_ in rows:
        paths = [ROOT / "docs" / link for link in re.findall(r"\]\(([^)#]+)", examples)]
        assert paths, examples
        paths += [ROOT / "src" / "gridkeel" / path for path in re.findall(r"`(\w+/[\w/.]*)`", code)]
        assert [path for path in paths if not path.exists()] == []
