"""What the names of columns say, in the languages of the usual publishers."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


START = _set("start starts starting begin beginning from von ab beginn anfang fra fran van debut inicio alkuaika od hb")
END = _set("end ends ending ended until to till bis ende til tot fin fine slut slutt loppuaika he einde eind")
BOOKKEEPING = _set(
    "created updated modified published publish registered registreringstidspunkt exported issued received "
    "retrieved update lastchanged loaddate erstellt run"
)
TIME = _set(
    "time times timestamp datetime date stamp ts t epoch unix utc zeit zeitstempel zeitpunkt datum uhrzeit tid tijd "
    "dato horodate fecha data aika start end from heure hora ora klokkeslett index"
)
YEAR = _set("year yr yyyy jahr annee ano anno ar jaar vuosi")
MONTH = _set("month mo mm monat mois mes mese manad maned maand kuukausi")
DAY = _set("day dy dd tag jour dia giorno dag paiva")
HOUR = _set("hour hours hr hh he hb h stunde heure hora ora uur timme tunti godzina hodina")
MINUTE = _set("minute minutes min mn minuto minuut")
PERIOD = _set("period periode periodo interval intervall quarter viertelstunde slot sp ptu isp mtu kwartier")
REPEATED_HOUR = _set("dstflag dst repeated")
ZONE = _set("zone timezone tz offset zeitzone")
LENGTH = _set("resolution resoluutio duration pas auflosung length dauer")
UNIT = _set("unit units uom einheit enhet unite eenheid unidad unita yksikko yksikkotyyppi jednostka maleenhed")
IDENTIFIER = _set("id ean ptid nmi mpan mprn prm tunnus serial code flag quality status version nr number no")
SERIES = _set("entity statistic sensor field measurement topic channel obis")
PRICE = _set("price prices preis pris prix prijs precio prezzo hinta cena rate tariff spot lmp")
METER = _set("cumulative counter reading register total zahlerstand stand meterstand index matarstallning odometer")


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """`HourEnding (UTC)` gives hour, ending, utc: lower case, and without accents."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    plain = "".join(char for char in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(char))
    return tuple(re.findall(r"[^\W_]+", plain.casefold().replace("ø", "o")))


def says(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether a name holds one of some words, also run together as in INTERVALENDTIME or hourending."""
    words = words_of(name)
    parts = [part for word in words for part in re.split(r"(interval|time|date|hour|period|datum|zeit|tid)", word)]
    return not vocabulary.isdisjoint([*words, *parts])


def folded(text: str) -> str:
    """A name without what people change when they type it again: case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", text).casefold())
