"""Numbers as files write them: `1.234,5`, `$0.23`, `(12)`, `1e-3`, `900 W`, and the many ways to write none."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridkeel.readers.text.cells import Cells, Shape, shapes
from gridkeel.readers.text.units import is_money, parse_unit
from gridkeel.timeseries.timeline import Floats, Ints

_NUMBER = re.compile(
    r"""(?:="|')?(?P<before>[-+(]?\ ?(?P<money>[€$£¥]|[a-z]{2,3}\.?\ )?\ ?[-+(]?)
    (?P<body>0+(?:[.,'’\ ]0+)*[.,]?|[.,]0+)
    (?:e(?P<exponent>[-+]?0{1,3}))?
    (?P<after>[-)]?)\ ?(?P<suffix>[^-0.,:+"][^"]*)?"?""",
    re.VERBOSE,
)
_GROUPED = re.compile(r"0{1,3}([.,'’ ])000(?:\1(?:000))*|00?(?:,00)+,000")  # the second as in India
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class Numbers:
    """A column's values, NaN where there is none."""

    values: Floats
    suffixes: list[tuple[str, Ints]]  # units written after the values, with their rows
    unreadable: Ints  # rows that hold digits but no number
    notes: tuple[str, ...] = ()


@lru_cache(maxsize=4096)
def match_number(shape: str) -> re.Match[str] | None:
    match = _NUMBER.fullmatch(shape)
    if not match or not _marks(match["body"]) or (match["money"] and not is_money(match["money"].strip())):
        return None
    suffix = (match["suffix"] or "").replace("m0", "m2")
    return match if not suffix or is_money(suffix) or parse_unit(suffix) else None


def _marks(body: str) -> str:
    """The decimal marks with which some digits make a number."""
    fitting = ""
    for mark in ".,":
        whole, _, fraction = body.partition(mark)
        if not fraction.strip("0") and (not whole.strip("0") or _GROUPED.fullmatch(whole)):
            fitting += mark
    return fitting


def proven_marks(found: Iterable[Shape]) -> set[str]:
    """The decimal marks that some cell proves: `1,5` and `0,125` do, `1,250` does not."""
    return {mark for shape in found if len(mark := _marks_of(shape)) == 1}


def _marks_of(shape: Shape) -> str:
    match = match_number(shape.text)
    if not match:
        return ""
    marks, written = _marks(match["body"]), match["body"].strip("0")
    if len(marks) == 2 and written in _OTHER_MARK:
        leading_zero = (shape.digits(match.span("body"))[:, 0] == ord("0")).any()
        return written if leading_zero or match["exponent"] else marks
    return marks


def parse_numbers(cells: Cells, settle: Callable[[Shape, bool], str], decimal: str | None = None) -> Numbers:
    """Reads a column. Where nothing in it tells whether `1,250` is large or small, `settle` gives the decimal mark.

    `settle` is told whether whole numbers in the hundreds stand beside it, as they would beside thousands.
    """
    found = list(shapes(cells))
    proven = {decimal} if decimal else proven_marks(found)
    hundreds = any(shape.text.lstrip("-") == "000" for shape in found)
    values, suffixes, unreadable = np.full(len(cells), np.nan), [], [np.empty(0, dtype=np.int64)]
    for shape in found:
        match, marks = match_number(shape.text), _marks_of(shape)
        if not match or (decimal and decimal not in _marks(match["body"])):
            if any(map(str.isdigit, shape.text)) and not shape.text.startswith(("#", "err:")):
                unreadable.append(shape.rows)
            continue
        if len(marks) == 2 and match["body"].strip("0") in _OTHER_MARK:
            marks = next(iter(proven)) if len(proven) == 1 else settle(shape, hundreds)
        values[shape.rows] = _values(shape, match, decimal or marks[0])
        if match["suffix"]:
            suffixes.append((shape.example[-len(match["suffix"]) :], shape.rows))
    values[np.isinf(values)] = np.nan
    return Numbers(values, suffixes, np.sort(np.concatenate(unreadable)))


def _values(shape: Shape, match: re.Match[str], mark: str) -> Floats:
    digits = shape.digits(match.span("body"))
    power = np.full(1, -len(match["body"].partition(mark)[2]))
    if match["exponent"]:
        power = power + shape.integer(match.span("exponent")) * (-1 if "-" in match["exponent"] else 1)
    if digits.shape[1] <= 15 and not match["exponent"]:  # both sides of the division are exact, so it rounds right
        size = (digits - ord("0")) @ 10.0 ** np.arange(digits.shape[1])[::-1] / 10.0 ** -power[0]
    else:
        mantissas = np.ascontiguousarray(digits).view(f"S{digits.shape[1]}").ravel()
        with np.errstate(over="ignore"):
            size = np.strings.add(np.strings.add(mantissas, b"e"), power.astype(np.bytes_)).astype(np.float64)
    return 0.0 - size if set(match["before"] + match["after"]) & set("-(") else size
