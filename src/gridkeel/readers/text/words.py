"""What the names of columns say, in the languages of the usual publishers."""

import re
import unicodedata
from functools import lru_cache


def vocabulary(words: str) -> frozenset[str]:
    return frozenset(words.split())


START = vocabulary(
    "start starts starting begin beginning from von ab beginn anfang fra fran van debut inicio alkuaika od hb"
)
END = vocabulary("end ends ending ended until to till bis ende til tot fin fine slut slutt loppuaika he einde eind")
BOOKKEEPING = vocabulary(
    "created updated modified published publish registered registreringstidspunkt exported issued received "
    "retrieved update lastchanged loaddate erstellt run"
)
TIME = vocabulary(
    "time times timestamp datetime date stamp ts t epoch unix utc zeit zeitstempel zeitpunkt datum uhrzeit tid tijd "
    "dato horodate fecha data aika start end from heure hora ora klokkeslett index"
)
EPOCH = vocabulary("time timestamp datetime dt ts epoch unix utc zeitstempel")
YEAR = vocabulary("year yr yyyy jahr annee ano anno ar jaar vuosi")
MONTH = vocabulary("month mo mm monat mois mes mese manad maned maand kuukausi")
DAY = vocabulary("day dy dd tag jour dia giorno dag paiva")
HOUR = vocabulary("hour hours hr hh he hb h stunde heure hora ora uur timme tunti godzina hodina")
MINUTE = vocabulary("minute minutes min mn minuto minuut")
PERIOD = vocabulary("period periode periodo interval intervall quarter viertelstunde slot sp ptu isp mtu kwartier")
REPEATED_HOUR = vocabulary("dstflag dst repeated")
ZONE = vocabulary("zone timezone tz offset zeitzone")
LENGTH = vocabulary("resolution resoluutio duration pas auflosung length dauer")
UNIT = vocabulary("unit units uom einheit enhet unite eenheid unidad unita yksikko yksikkotyyppi jednostka maleenhed")
IDENTIFIER = vocabulary("id ean ptid nmi mpan mprn prm tunnus serial code flag quality status version nr number no")
SERIES = vocabulary("entity statistic sensor field measurement topic channel obis")
ENERGY = vocabulary(
    "energy energie energi energia consumption usage volume verbrauch verbruik forbruk delivered received"
)
PRICE = vocabulary("price prices preis pris prix prijs precio prezzo hinta cena rate tariff spot lmp")
METER = vocabulary("cumulative counter reading register zahlerstand stand meterstand index matarstallning odometer")


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """Return words in lower case and without accents: `HourEnding (UTC)` gives hour, ending, utc."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    plain = "".join(char for char in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(char))
    return tuple(re.findall(r"[^\W_]+", plain.casefold().replace("ø", "o")))


def says(name: str, wanted: frozenset[str]) -> bool:
    """Whether a name holds one of some words, also run together as in INTERVALENDTIME or hourending."""
    words = words_of(name)
    parts = [part for word in words for part in re.split(r"(interval|time|date|hour|period|datum|zeit|tid)", word)]
    return not wanted.isdisjoint([*words, *parts])


def folded(text: str) -> str:
    """A name without what people change when they type it again: case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", text).casefold())
