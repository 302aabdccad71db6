"""What the name of a column, a register, a sensor or a file says that it measures."""

import re

from gridkeel.readers.text.words import vocabulary, words_of
from gridkeel.site.starter.dialogue import Role


def _pattern(stems: str) -> re.Pattern[str]:
    """Return a pattern for words that start with one of the stems. `_` is a space, and `$` the word's end."""
    return re.compile(r"\b(?:" + "|".join(stems.replace("$", r"\b").split()).replace("_", " ?") + ")")


# What is no electric power or price of the site, by the reason for leaving it out.
_OTHER_THINGS = {
    "is gas, water or heat": _pattern(
        "gas$ gasverbr gaz$ water$(?!_heat) wasser therm$ heat$(?!_pump) warme$ district fernwarme"
    ),
    "is reactive or apparent power": _pattern("reactive blind apparent schein q[1-4]$ k[12]$"),
    "is a sum of money": _pattern("costs?$ kosten compensation amount_eur betrag"),
    "is a forecast": _pattern("forecast prognos predict"),
    "is no power, energy or price": _pattern(
        r"soc$ state_of \w*temp(?!o) volt spannung current$(?!_(power|consum|usage|prod)) ampere dc$ angle direction "
        "speed humid cloud sky carbon co2 frequen factor irradia radiation ghi$ dni$ dhi$ status"
    ),
    "is the part of the generation that was used on site": _pattern(
        "self_consum eigenverbr direktverbr consumed_(solar|battery|grid) solar_to autoconso autarki"
    ),
}
_BATTERY = _pattern("batter accu akku speicher storage powerwall")
# The first that fits counts. 1.8 and 2.8 are the OBIS codes of import and export.
_ROLES: dict[Role, re.Pattern[str]] = {
    "export": _pattern(
        r"export inject \w*einspeis lieferung received return teruglever feed_in fed_in b[12]$ immess sell sold "
        r"to_grid utmat vertid excedent myynti 2_[789]_\d$ uberschuss"
    ),
    "import": _pattern(
        r"import offtake afname \w*bezug delivered levering e[12]$ prelev soutir from_grid grid_consum purchas "
        r"bought uttag 1_[789]_\d$"
    ),
    "wind": _pattern("wind(?!ow)"),
    "pv": _pattern(r"pv solar photovolt produ generat \w*erzeug \w*ertrag yield opwek output tuotanto inverter"),
    "net": _pattern("net$ netto grid$ netz$ saldo mains p1$"),
    "load": _pattern(r"load last$ lastgang consum consom usage use$ used demand \w*verbr forbr kulutus house home"),
}
_APPLIANCE = _pattern(
    "heat_pump warmepumpe warmtepomp ev$ wallbox charger car$ boiler water_heat device dishwash washing fridge freezer"
)
_TOTAL = _pattern("total gesamt sum totaal totale all$ [12]_8_0$")
_REGISTER = re.compile(
    r"\b(?:day|night|dag|nacht|tag|(?:on|off|mid)? ?peak|shoulder|[hn]t|h[pc]|low|high|normal|normaal|laag|hoog|dal|"
    r"piek|(?:hoch|nieder)?tarif+|phase|fase|string|mppt|[ltfebp]|[abc]$)(?=\d|\b)|\d"
)
POWER = vocabulary(
    "power leistung puissance vermogen effekt teho potenza potencia load last demand pv solar wind output"
)
SURELY_PRICE = vocabulary("price prices preis pris prix prijs precio prezzo hinta cena lmp")


def _plain(name: str) -> str:
    return " ".join(words_of(name))


def other_thing(name: str) -> str | None:
    """Why a series of this name is not the site's power, if it is not."""
    return next((reason for reason, pattern in _OTHER_THINGS.items() if pattern.search(_plain(name))), None)


def named_role(name: str) -> Role | None:
    plain = _plain(name)
    if _BATTERY.search(plain):
        if re.search(r"discharg|entlad|ontla|\bout\b|\bfrom\b", plain):
            return "discharge"
        return "charge" if re.search(r"charg|lad|\b(in|to|power)\b", plain) else "none"
    return next((role for role, pattern in _ROLES.items() if pattern.search(plain)), None)


def is_appliance(name: str) -> bool:
    return bool(_APPLIANCE.search(_plain(name)))


def is_total(name: str) -> bool:
    return bool(_TOTAL.search(_plain(name)))


def without_register(name: str) -> str:
    """Return a name without what tells the registers, phases or strings of one meter apart."""
    return _REGISTER.sub("", _plain(name)).replace(" ", "")


def size_unit(name: str) -> str | None:
    """Return `kWp` or `kW` if the values are for each unit of a plant's size."""
    found = re.search(r"\b(?:kwh?|wh?) (?:per )?(kwp|kw)\b", name.lower().replace("_", " ").replace("/", " "))
    return found and {"kwp": "kWp", "kw": "kW"}[found[1]]
