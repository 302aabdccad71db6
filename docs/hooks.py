"""What MkDocs needs to build the manual: the pages from outside this folder, the command line's help, and equations."""

import io
import re
from contextlib import redirect_stdout, suppress
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

from gridkeel.cli import main

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    pages = {"index.md": ROOT / "README.md", "CHANGELOG.md": ROOT / "CHANGELOG.md"}
    pages |= {path.relative_to(ROOT).as_posix(): path for path in (ROOT / "examples").rglob("*.md")}
    for name, path in pages.items():
        text = re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", path.read_text(encoding="utf-8"))
        files.append(File.generated(config, name, content=text))
    files.append(File.generated(config, "commands.md", content=commands()))
    return files


def on_page_markdown(markdown, page, **_):
    """Points links that leave this folder at the pages brought in, and turns each `math` block into MathML."""
    markdown = re.sub(r"\[([^]]+)\]\(\.\./(examples/[\w/]+)\)", unlink_folder, markdown)
    up = "../" * page.file.src_uri.count("/")
    markdown = markdown.replace(f"]({up}../README.md", f"]({up}index.md").replace(f"]({up}../", f"]({up}")
    return re.sub(r"^```math\n(.*?)^```", lambda block: mathml(block[1]), markdown, flags=re.MULTILINE | re.DOTALL)


def unlink_folder(link):
    """Returns the name of an example, which the site does not hold. A link to none is left to fail the build."""
    return f"`{link[1]}`" if (ROOT / link[2]).is_dir() else link[0]


def mathml(latex):
    return f"<div>{convert(latex, display='block')}</div>"


def commands():
    """Returns a page with the help of every command."""
    names = re.findall(r"^  (\w+)", help_of().partition("Commands:")[2], flags=re.MULTILINE)
    return "\n\n".join(["# Commands", *(f"## {name}\n\n```text\n{help_of(name)}```" for name in names)])


def help_of(*command):
    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()
