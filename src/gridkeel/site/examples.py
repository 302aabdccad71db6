"""The example sites that come with gridkeel."""

import re
from pathlib import Path

from gridkeel.errors import InputError
from gridkeel.writing import replacing

_PACKAGE = Path(__file__).parents[1]
# A wheel holds them inside the package. A clone has them at its root.
FOLDER = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parents[1] / "examples"


def example_names() -> list[str]:
    return sorted({site.relative_to(FOLDER).parts[0] for site in FOLDER.rglob("*.yaml")})


def write_examples(out: Path, name: str | None = None) -> list[Path]:
    """Copy one example, or all, into `out`. Return the files that were there with other content, which are kept."""
    if name is not None and name not in example_names():
        raise InputError(f"there is no example '{name[:60]}'. There are: {', '.join(example_names())}.")
    kept = []
    for source in _files(FOLDER / (name or "")):
        target = out / source.relative_to(FOLDER)
        try:
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                with replacing(target) as unfinished:
                    unfinished.write_bytes(source.read_bytes())
            elif target.read_bytes() != source.read_bytes():
                kept.append(target)
        except OSError as error:
            raise InputError(f"{target}: cannot be written ({error.strerror}). Give --out another folder.") from None
    return kept


def _files(folder: Path) -> list[Path]:
    """Return a folder's files and those that its sites read from other folders, without what running them left."""
    found = {file for file in folder.rglob("*") if file.is_file()}
    found = {file for file in found if file.parent.name != "__pycache__" and file.parent.suffix != ".data"}
    for site in folder.glob("*.yaml"):
        found |= {FOLDER / path for path in re.findall(r"file: \.\./([\w/.]+)", site.read_text(encoding="utf-8"))}
    return sorted(found)
