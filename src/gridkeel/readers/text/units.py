"""Units as files write them: `kWh`, `[€/MWh]`, `price_eur_per_mw_h`, `gCO2eq/kWh`."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache


@dataclass(frozen=True)
class MeasurementUnit:
    """A unit, in which a value is `value × factor + offset` in `base`."""

    text: str
    base: str
    factor: float = 1.0
    offset: float = 0.0
    currencies: tuple[str, ...] = ()  # those that its sign or word can mean


_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_DOLLARS = ("USD", "AUD", "CAD", "NZD", "SGD", "MXN", "HKD")
_CROWNS = ("SEK", "NOK", "DKK", "ISK")
_CODES = "EUR GBP CHF PLN CZK HUF RON BGN JPY CNY INR ZAR BRL KRW UAH ILS KES"
_MONEY: dict[str, tuple[float, tuple[str, ...]]] = {
    **{code.lower(): (1, (code,)) for code in (*_CODES.split(), *_DOLLARS, *_CROWNS)},
    **dict.fromkeys(["€", "euro", "euros"], (1, ("EUR",))),
    **dict.fromkeys(["$", "us$", "a$", "dollar", "dollars"], (1, _DOLLARS)),
    **dict.fromkeys(["c", "ct", "cts", "cent", "cents", "¢", "snt", "centimes"], (0.01, ())),
    **dict.fromkeys(["c€", "€ct", "€c", "eurocent", "eurocents", "cent€", "ct€"], (0.01, ("EUR",))),
    **dict.fromkeys(["p", "pence", "gbx"], (0.01, ("GBP",))),
    **dict.fromkeys(["øre", "öre", "ore", "oere"], (0.01, _CROWNS)),
    **dict.fromkeys(["rp", "rappen"], (0.01, ("CHF",))),
    "£": (1, ("GBP",)),
    "kr": (1, _CROWNS),
    "zł": (1, ("PLN",)),
    "kč": (1, ("CZK",)),
    "¥": (1, ("JPY", "CNY")),
    "gr": (0.01, ("PLN",)),
    "currency": (1, ()),
}
_MASS_KG = {"g": 1e-3, "kg": 1.0, "t": 1e3, "lb": 0.45359237, "lbs": 0.45359237}
_OTHERS: dict[str, tuple[str, float, float]] = {
    **dict.fromkeys(["degc", "°c", "c", "celsius", "degreecelsius", "degreescelsius"], ("degC", 1, 0)),
    **dict.fromkeys(["degf", "°f", "f", "fahrenheit"], ("degC", 5 / 9, -160 / 9)),
    **dict.fromkeys(["k", "kelvin"], ("degC", 1, -273.15)),
    **dict.fromkeys(["km/h", "kmh", "kph"], ("m/s", 1 / 3.6, 0)),
    **dict.fromkeys(["kn", "kt", "knots"], ("m/s", 1852 / 3600, 0)),
    "m/s": ("m/s", 1, 0),
    "mph": ("m/s", 0.44704, 0),
    "hz": ("Hz", 1, 0),
    "mhz": ("Hz", 1e-3, 0),
    "w/m2": ("W/m2", 1, 0),
    "kw/m2": ("W/m2", 1e3, 0),
    "wh/m2": ("Wh/m2", 1, 0),
    "kwh/m2": ("Wh/m2", 1e3, 0),
    "j/m2": ("Wh/m2", 1 / 3600, 0),
    "j/cm2": ("Wh/m2", 1 / 0.36, 0),
    "mj/m2": ("Wh/m2", 1e3 / 3.6, 0),
    "mj": ("kWh", 1 / 3.6, 0),
    "gj": ("kWh", 1e3 / 3.6, 0),
    # Known so that they are not mistaken for the unit that a key wants.
    **{other: (other, 1, 0) for other in ("kvar", "kvarh", "varh", "kva", "kvah", "m3", "%", "v", "therms")},
}
_SPELLINGS = {"kilo": "k", "mega": "m", "watts": "w", "watt": "w", "hours": "h", "hour": "h", "hr": "h"}
_ELECTRIC = re.compile(r"(?P<prefix>[kmg]?)w(?P<hours>-?h)?(?:el|th|ac|dc)?(?P<per>/h|/\d+min|/interval)?")
_RATE = re.compile(r"(?P<amount>.*?)(?:co2(?:-?eq?)?)?/?(?P<prefix>[kmg])w(?P<per>h|/h|)")
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


def is_money(text: str) -> bool:
    return text.lower().rstrip(".") in _MONEY


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> MeasurementUnit | None:
    """The unit that a whole text spells, in any letter case."""
    text = text.strip(" ()[]{}")
    plain = unicodedata.normalize("NFKC", text[:60].replace("º", "°")).lower().replace("_", " ")
    plain = re.sub(r"\b(per|pro|pr|par)\b", "/", plain)
    plain = re.sub(r"[\s.^·*]", "", plain)
    if plain in _OTHERS:
        return MeasurementUnit(text, *_OTHERS[plain])
    for spelling, short in _SPELLINGS.items():
        plain = plain.replace(spelling, short)
    if electric := _ELECTRIC.fullmatch(plain):
        is_energy = electric["hours"] and electric["per"] != "/h"
        return MeasurementUnit(text, "kWh" if is_energy else "kW", _PREFIXES[electric["prefix"]])
    if rate := _RATE.fullmatch(plain):
        amount, size = rate["amount"], _PREFIXES[rate["prefix"]]
        if amount in _MASS_KG and rate["per"] == "h":
            return MeasurementUnit(text, "kg/kWh", _MASS_KG[amount] / size)
        if amount in _MONEY or not amount:
            factor, currencies = _MONEY.get(amount, (1, ()))
            return MeasurementUnit(
                text, "currency/kWh" if rate["per"] == "h" else "currency/kW/h", factor / size, 0, currencies
            )
    return None


@lru_cache(maxsize=4096)
def unit_in(label: str) -> MeasurementUnit | None:
    """The unit within a column's name or a title: in brackets, or else the longest run of words that spells one."""
    label = label[:200]
    for inside in _BRACKETED.findall(label):
        if unit := parse_unit(inside) or unit_in(inside):
            return _with_money_from(label, unit)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[kKMG]?W[hH]?$|Per[kKMG]W)|(?<=Per)(?=[kKMG]W)", " ", label)
    words = re.findall(r"/|[^\s_,;:()\[\]/-]+", spaced)
    for count in range(min(len(words), 6), 0, -1):
        for first in range(len(words) - count, -1, -1):
            text = " ".join(words[first : first + count])
            unit = parse_unit(text.replace(" per ", "/").replace(" / ", "/"))
            if unit and (len(text) > 2 or _stands_alone(unit, words, first)):
                return _with_money_from(label, unit)
    return None


def _stands_alone(unit: MeasurementUnit, words: list[str], position: int) -> bool:
    """Whether one or two letters are a unit, as in `temp_c`, and not a name, as in `phase_c`."""
    if unit.base == "degC":
        return "°" in unit.text or (position > 0 and "temp" in " ".join(words).lower())
    return unit.base in ("kW", "kWh", "Hz") and (len(unit.text) == 2 or position == len(words) - 1)


def _with_money_from(label: str, unit: MeasurementUnit) -> MeasurementUnit:
    """Completes a price whose money stands apart, as in `Price per kWh (cents)`."""
    if unit.currencies or not unit.text.lower().startswith(("per", "pro", "/")):
        return unit
    return priced_in(label, unit)


def priced_in(label: str, unit: MeasurementUnit) -> MeasurementUnit:
    """A price per some amount, in the money that a label names, if it names any."""
    for word in re.findall(r"[^\W\d_]{2,}|[€$£¢]", label.lower()):
        if word in _MONEY:
            factor, currencies = _MONEY[word]
            return replace(unit, factor=unit.factor * factor, currencies=currencies)
    return unit
