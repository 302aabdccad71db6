"""XML: ENTSO-E's market documents, Green Button's feeds, and plain lists of records."""

import re
from collections import defaultdict
from datetime import datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from gridkeel.errors import InputError
from gridkeel.readers.formats.records import MAX_TREE_BYTES, tables_in
from gridkeel.readers.tables.grid import too_large
from gridkeel.readers.tables.table import TextTable

_MAX_POINTS = 1_000_000
_ENTSOE_LABELS = {
    "area": ("in_Domain.mRID", "outBiddingZone_Domain.mRID", "inBiddingZone_Domain.mRID"),
    "contract": ("contract_MarketAgreement.type",),
    "sequence": ("classificationSequence_AttributeInstanceComponent.position",),
    "direction": ("flowDirection.direction",),
    "production type": ("MktPSRType/psrType",),
}
_ESPI_UNITS = {"72": "Wh", "38": "W", "73": "varh", "42": "m3", "169": "therms"}
_ESPI_FLOWS = {"1": "delivered", "19": "received", "4": "net"}


def read_xml(data: bytes, name: str) -> list[TextTable]:
    root = _parse(data, name)
    try:
        if root.find(".//TimeSeries//Point") is not None:
            return [_entsoe(root, name)]
        if root.find(".//IntervalReading") is not None:
            return [_green_button(root, name)]
    except InputError:
        raise
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(f"{name}: a time or number in it is damaged ({error}). Download it again.") from None
    if reason := root.findtext("Reason/text"):
        raise InputError(f"{name}: holds no data, only the answer '{reason[:300]}'. Download it again.")
    return tables_in(_tree(root), name)


def _parse(data: bytes, name: str) -> Element:
    if len(data) > MAX_TREE_BYTES:
        raise too_large(name, f"{MAX_TREE_BYTES // 10**6} MB for XML, while CSV may be four times that")
    if re.match(rb"\s*<(!doctype )?html", data, re.IGNORECASE):
        raise InputError(f"{name}: is a web page, not data. Download it again, or save its table as CSV or .xlsx.")
    try:
        root: Element = fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", data.decode(errors="replace")))
    except DefusedXmlException:
        raise InputError(f"{name}: declares XML entities, which are refused as unsafe. Remove its DOCTYPE.") from None
    except ParseError as error:
        raise InputError(f"{name}: is not valid XML ({error}). Download it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _text(element: Element, *paths: str) -> str:
    return next((text for path in paths if (text := (element.findtext(path) or "").strip())), "")


def _table(name: str, names: list[str], rows: list[list[str]]) -> TextTable:
    if not rows:
        raise InputError(f"{name}: holds no readings. Download it again.")
    return TextTable.of_columns(name, dict(zip(names, zip(*rows, strict=True), strict=True)), "reading")


def _entsoe(root: Element, name: str) -> TextTable:
    rows: list[list[str]] = []
    for series in root.iter("TimeSeries"):
        currency, per = _text(series, "currency_Unit.name"), _text(series, "price_Measure_Unit.name") or "MWh"
        amount = _text(series, "quantity_Measure_Unit.name").replace("MAW", "MW")
        labels = [_text(series, *paths) for paths in _ENTSOE_LABELS.values()]
        holds = _text(series, "curveType") == "A03"  # a position that is left out repeats the one before
        for period in series.findall("Period"):
            resolution = _text(period, "resolution")
            start, end = (datetime.fromisoformat(_text(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
            step = _resolution(resolution)
            count = round((end - start) / step)
            if len(rows) + count > _MAX_POINTS:
                raise too_large(name, f"{_MAX_POINTS:,} points")
            points = {int(_text(point, "position")): point for point in period.findall("Point")}
            if not all(1 <= position <= count for position in points):
                raise ValueError(f"a position lies outside the period from {start:%Y-%m-%d %H:%M}")
            value = unit = ""
            for position in range(1, count + 1):
                if position in points:
                    price = _text(points[position], "price.amount", "imbalance_Price.amount")
                    value = price or _text(points[position], "quantity")
                    unit = f"{currency}/{per.replace('MWH', 'MWh')}" if price else amount
                elif not holds:
                    continue
                edges = [(start + step * steps).isoformat() for steps in (position - 1, position)]
                rows.append([*edges, value, unit, resolution, *labels])
    return _table(name, ["start", "end", "value", "unit", "resolution", *_ENTSOE_LABELS], rows)


def _resolution(text: str) -> timedelta:
    if not (match := re.fullmatch(r"PT([1-9]\d{0,3})([MH])|P([17])D", text)):
        raise ValueError(f"unknown resolution '{text}'")
    return (
        timedelta(days=int(match[3])) if match[3] else timedelta(minutes=int(match[1]) * (60 if match[2] == "H" else 1))
    )


def _green_button(root: Element, name: str) -> TextTable:
    entries = list(root.iter("entry")) or [root]
    types = {_link(entry, "self"): found for entry in entries if (found := entry.find(".//ReadingType")) is not None}
    type_of_meter = {
        _link(entry, "self"): types[link.get("href", "")]
        for entry in entries
        for link in entry.findall("link")
        if link.get("href") in types and entry.find(".//MeterReading") is not None
    }
    rows, latest = [], next(root.iter("ReadingType"), Element("ReadingType"))
    for entry in entries:
        latest = next(entry.iter("ReadingType"), latest)
        meter = (_link(entry, "self") or _link(entry, "up")).partition("/IntervalBlock")[0]
        kind = type_of_meter.get(meter, latest)  # without links, a block follows its type
        power, code, flow = (
            int(_text(kind, "powerOfTenMultiplier") or 0),
            _text(kind, "uom"),
            _text(kind, "flowDirection"),
        )
        labels = [_ESPI_UNITS.get(code or "72", f"uom {code}"), _ESPI_FLOWS.get(flow, "delivered"), meter[-200:]]
        for reading in entry.iter("IntervalReading"):
            start = int(_text(reading, "timePeriod/start"))
            end = start + int(_text(reading, "timePeriod/duration") or _text(kind, "intervalLength"))
            value = _text(reading, "value")
            rows.append([str(start), str(end), f"{value}e{power}" if value and power else value, *labels])
    return _table(name, ["start", "end", "value", "unit", "flow", "meter"], rows)


def _link(entry: Element, relation: str) -> str:
    return next((link.get("href", "") for link in entry.findall("link") if link.get("rel") == relation), "")


def _tree(element: Element, depth: int = 0) -> Any:
    """An element as JSON would hold it: children that repeat become a list."""
    text = (element.text or "").strip()
    if depth > 20 or not (len(element) or element.attrib):
        return text
    children = defaultdict(list)
    for child in element:
        children[child.tag].append(_tree(child, depth + 1))
    single = {tag: found if len(found) > 1 else found[0] for tag, found in children.items()}
    return element.attrib | single | ({"value": text} if text else {})
