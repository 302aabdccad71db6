"""The providers that fit a site's place, offered as comments in its first site file."""

from gridkeel.errors import InputError

Position = tuple[float, float]  # degrees north and east

# Where a time zone has several bidding zones, the most populous stands first.
_BIDDING_ZONES = {
    "Amsterdam": "NL", "Athens": "GR", "Belgrade": "RS", "Berlin": "DE-LU", "Bratislava": "SK", "Brussels": "BE",
    "Bucharest": "RO", "Budapest": "HU", "Copenhagen": "DK1 DK2", "Dublin": "IE-SEM", "Helsinki": "FI", "Lisbon": "PT",
    "Ljubljana": "SI", "Luxembourg": "DE-LU", "Madrid": "ES", "Oslo": "NO1 NO2 NO3 NO4 NO5", "Paris": "FR",
    "Prague": "CZ", "Riga": "LV", "Rome": "IT-NORD IT-CNOR IT-CSUD IT-SUD IT-SARD IT-SICI", "Sofia": "BG",
    "Stockholm": "SE3 SE1 SE2 SE4", "Tallinn": "EE", "Vienna": "AT", "Vilnius": "LT", "Warsaw": "PL", "Zagreb": "HR",
    "Zurich": "CH",
}  # fmt: skip
_TIBBER = ("Amsterdam", "Berlin", "Oslo", "Stockholm")
_AMBER = ("Adelaide", "Brisbane", "Canberra", "Melbourne", "Sydney")
_WEATHER = {"pv": "ghi", "wind": "wind_speed", "load": "temperature"}


def position_in(written: str) -> Position:
    try:
        north, east = map(float, written.split(","))
        if abs(north) <= 90 and abs(east) <= 180:
            return north, east
    except ValueError:
        pass
    raise InputError(f"--place {written[:60]}: is no place. Give degrees north and east, like 47.37,8.54.")


def offer_providers(lines: list[str], zone: str, currency: str, position: Position | None) -> list[str]:
    """Put a comment with each fitting provider beside the key that it is for, and return what to tell the owner."""
    offered, prices = [], _prices(zone.rpartition("/")[2], currency)
    for at, line in reversed(list(enumerate(lines))):
        key, _, value = line.strip().partition(": ")
        if key == "import_price_per_kwh" and prices:
            lines[at + 1 : at + 1] = [f"  # {key}: {{provider: {keys}}}  # {remark}" for keys, remark in prices]
            offered.append(f"prices: {', '.join(keys.partition(',')[0] for keys, _ in prices)}")
        elif key == "type" and value in _WEATHER and position:
            place = f"latitude: {position[0]:.4f}, longitude: {position[1]:.4f}"
            lines.insert(at + 1, f"    # drivers: [{{provider: open_meteo, variable: {_WEATHER[value]}, {place}}}]")
            offered.append("weather: open_meteo, which is free for non-commercial use")
        elif key == "type" and value in ("pv", "wind"):
            offered.append("weather: give --place LAT,LON, and it is offered too")
    return list(dict.fromkeys(offered))


def _prices(city: str, currency: str) -> list[tuple[str, str]]:
    """Return the keys of each provider of prices for a time zone's city, with a remark."""
    found = []
    if city in _BIDDING_ZONES:
        zone, *others = _BIDDING_ZONES[city].split()
        remark = "wholesale: `add` your fees" + f", `scale` EUR to {currency}" * (currency != "EUR")
        remark += f"; or zone {', '.join(others)}" * bool(others)
        if not zone.startswith(("IT", "IE")):  # Energy-Charts names those otherwise
            found.append((f"energy_charts, zone: {zone}", remark))
        found.append((f"entsoe, zone: {zone}", f"token in ENTSOE_TOKEN; {remark}"))
    if country := {"Berlin": "DE", "Vienna": "AT"}.get(city):
        found.append((f"awattar, country: {country}", "wholesale: `add` your fees"))
    if city in _TIBBER:
        found.append(("tibber", "for its customers; token in TIBBER_TOKEN"))
    if city == "London":
        found.append(("octopus, product: AGILE-24-10-01, region: C", "your own product and region"))
    if city in _AMBER:
        found.append(("amber", "for its customers; token in AMBER_TOKEN"))
    return found
