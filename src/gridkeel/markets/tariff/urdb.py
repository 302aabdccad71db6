"""A tariff of the US Utility Rate Database (OpenEI), put into the site file's own keys."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from gridkeel.markets.tariff.urdb_record import Record, read_record

Keys = dict[str, Any]
_MONTHS = list(range(1, 13))
_PER = {"$/day": "day", "$/month": "month", "$/year": "year"}

# Fields that describe a tariff or say who may have it, by how their names start or end.
_DESCRIBING_STARTS = (
    "label", "uri", "id", "revision", "approved", "isdefault", "utility", "eia", "name", "ratename", "startdate",
    "enddate", "effectivedate", "latestupdate", "supersede", "supercede", "sector", "servicetype", "source",
    "description", "country", "peakkw", "mindemand", "maxdemand", "minenergy", "maxenergy", "demandmin", "demandmax",
    "energymin", "energymax", "voltage", "phasewiring", "demandunits", "servicemax", "remark", "note",
    "fixedchargeeaaddl",  # for further meters, and a site has one
)  # fmt: skip
_DESCRIBING_ENDS = ("comments", "unit", "units", "schedule", "schedules")
# These change some bills a little, so the tariff is taken with a note. Any other field stops it.
_NOTED = {
    "demandreactivepowercharge": "a charge on reactive power",
    "demandreactpwrcharge": "a charge on reactive power",
    **dict.fromkeys(("energyattrs", "demandattrs", "fixedattrs", "energykeyvals", "demandkeyvals", "fixedkeyvals"),
                    "further terms in words"),
}  # fmt: skip


class Tier(NamedTuple):
    price: float
    up_to: float
    is_daily: bool
    sell: float


def urdb_keys(path: Path, label: str | None, leave_out: list[str], earlier_kw: list[float]) -> tuple[Keys, list[str]]:
    """The keys of `tariff`, and notes on what is left out or assumed."""
    record = read_record(path, label)
    record.drop(leave_out)
    keys = _energy(record) | _export_rules(record)
    keys |= {"peak_charges": [*_flat_demand(record, earlier_kw), *_period_demand(record)]}
    if not keys["peak_charges"] and "import_price_per_kwh" not in keys:
        raise record.error("energyratestructure", "is missing, and so are demand charges. Give a whole URDB tariff.")
    if minutes := record.number("demandwindow"):
        keys["peak_charges"] = [charge | {"interval": f"{minutes:g}min"} for charge in keys["peak_charges"]]
    keys["fixed_charges"] = list(_fixed(record))
    keys["minimum_bills"] = list(_minimums(record))
    return keys, list(_left_out(record, keys))


def _left_out(record: Record, keys: Keys) -> Iterator[str]:
    for field in record.unread():
        if field in _NOTED:
            yield f"{record.name}: `{record.spelling(field)}` ({_NOTED[field]}) is not supported, and is left out."
        elif not field.startswith(_DESCRIBING_STARTS) and not field.endswith(_DESCRIBING_ENDS):
            raise record.unsupported(field, "may be a further charge")
    if record.dropped:
        yield f"{record.name}: left out as asked: {', '.join(record.dropped)}."
    if keys.get("net_metering"):
        yield f"{record.name}: net metering is taken to run by calendar year. `net_metering` sets another period."


def _structure(record: Record, field: str, units: tuple[str, ...]) -> list[list[Tier]]:
    periods = []
    for period, tiers in enumerate(record.listed(field)):
        rows = [record.inner(f"{field}[{period}]", tier) for tier in record.as_list(f"{field}[{period}]", tiers)]
        parsed = []
        for row in rows:
            unit = row.text("unit") or units[0]
            if unit not in units and (len(rows) > 1 or "kwh" not in unit):  # a lone energy tier has no limit to measure
                raise record.unsupported(field, f"has the unit '{unit[:40]}'")
            price, up_to = row.number("rate") + row.number("adj"), row.number("max") or inf
            parsed.append(Tier(price, up_to, unit.endswith("daily"), row.number("sell")))
            for key in row.unread():
                raise record.unsupported(field, f"has a tier with `{row.spelling(key)}`")
        limits = [0.0, *(tier.up_to for tier in parsed[:-1]), inf]
        if not 0 < len(parsed) <= 10 or any(low >= high for low, high in pairwise(limits)):
            raise record.error(f"{field}[{period}]", "needs 1 to 10 tiers, all but the last with a rising `max`.")
        periods.append(parsed)
    return periods


def _schedules(record: Record, stem: str, periods: int) -> dict[str, list[list[int]]]:
    """Months × hours of period numbers, for weekdays and weekends."""
    tables = {}
    for days in ("weekdays", "weekends"):
        field = f"{stem}{days[:-1]}schedule"
        months = record.listed(field, 12) if record.has(field) or periods > 1 else [[0] * 24] * 12
        tables[days] = [record.periods(f"{field}[{month}]", hours, 24, periods) for month, hours in enumerate(months)]
    return tables


def _stretches(tables: dict[str, list[list[int]]]) -> Iterator[tuple[int, Keys]]:
    """Each run of hours in one period, as a row of a schedule."""
    months = defaultdict(list)
    for days, table in tables.items():
        for month, hours in enumerate(table, 1):
            for period, run in groupby(range(24), key=hours.__getitem__):
                inside = list(run)
                months[period, days, inside[0], inside[-1] + 1].append(month)
    for (period, days, start, end), among in months.items():
        yield period, {"months": among, "days": days, "from": f"{start:02}:00", "to": f"{end:02}:00"}


def _energy(record: Record) -> Keys:
    if not (periods := _structure(record, "energyratestructure", ("kwh", "kwh daily"))):
        return {}
    tables = _schedules(record, "energy", len(periods))
    rows = [(periods[period][0], times) for period, times in _stretches(tables)]
    if any(tier.sell != tiers[0].sell for tiers in periods for tier in tiers):
        raise record.unsupported("energyratestructure", "has a `sell` price that changes by tier")
    keys: Keys = {
        "import_price_per_kwh": {"schedule": [times | {"value": tier.price} for tier, times in rows]},
        "export_price_per_kwh": {"schedule": [times | {"value": tier.sell} for tier, times in rows]},
        "tiers": list(_energy_tiers(record, periods, tables)),
    }
    if record.has(field := "fueladjustmentsmonthly"):
        added = [record.as_number(field, value) for value in record.listed(field, 12)]
        fuel = [{"months": month, "value": value} for month, value in enumerate(added, 1)]
        keys["fees_per_kwh"] = {"fuel adjustment": {"schedule": fuel}}
    return keys


def _energy_tiers(record: Record, periods: list[list[Tier]], tables: dict[str, list[list[int]]]) -> Iterator[Keys]:
    months = defaultdict(list)
    for month in _MONTHS:
        used = {period for table in tables.values() for period in table[month - 1]}
        steps = {
            tuple(
                (low.up_to, low.is_daily, round(high.price - low.price, 9)) for low, high in pairwise(periods[period])
            )
            for period in used
        }
        if len(steps) > 1:  # the database does not say how such tiers share a month's kWh
            raise record.unsupported("energyratestructure", f"has tiers that differ by time of day in month {month}")
        for step in steps.pop():
            months[step].append(month)
    for (level, is_daily, added), among in months.items():
        yield {"above_kwh_per_day" if is_daily else "above_kwh": level, "add_per_kwh": added, "months": among}


def _export_rules(record: Record) -> Keys:
    rules = record.text("dgrules") or ("net metering" if record.take("usenetmetering") is True else "")
    known: dict[str, Keys] = {
        "": {},
        "net billing instantaneous": {},
        "net billing hourly": {"billing_interval": "1h"},
        "net metering": {"net_metering": "year"},
    }
    if rules not in known:
        raise record.unsupported("dgrules", f"is '{rules[:40]}'")
    record.take("usenetmetering")
    return known[rules]


def _demand_structure(record: Record, field: str, *unit_fields: str) -> list[Keys]:
    """The prices of each period."""
    periods = _structure(record, field, ("kw",))
    for unit_field in unit_fields if periods else ():
        if (unit := record.text(unit_field)) not in ("", "kw"):
            raise record.unsupported(unit_field, f"is '{unit[:40]}'")
    return [
        {
            "price_per_kw": tiers[0].price,
            "tiers": [{"above_kw": low.up_to, "add_per_kw": high.price - low.price} for low, high in pairwise(tiers)],
        }
        for tiers in periods
    ]


def _flat_demand(record: Record, earlier_kw: list[float]) -> Iterator[Keys]:
    periods = _demand_structure(record, "flatdemandstructure", "flatdemandunit", "flatdemandunits")
    field = "flatdemandmonths"
    if not periods:
        record.take(field)
        return
    by_month = (
        record.periods(field, record.take(field), 12, len(periods)) if record.has(field) or periods[1:] else [0] * 12
    )
    ratchet = _ratchet(record)
    memory = {"ratchet": ratchet, "earlier_peaks_kw": earlier_kw} if ratchet else {}
    for period, prices in enumerate(periods):
        months = [month for month in _MONTHS if by_month[month - 1] == period]
        if months and (prices["price_per_kw"] or prices["tiers"]):
            yield {"name": "demand", "months": months, **prices, **memory}


def _ratchet(record: Record) -> Keys | None:
    share, periods = record.number("lookbackpercent"), record.number("lookbackrange")
    flags = record.listed("lookbackmonths", 12) if record.has("lookbackmonths") else []
    months = [
        month
        for month, flag in enumerate(flags, 1)
        if flag is True or (flag and record.as_number("lookbackmonths", flag))
    ]
    if not share:
        return None
    if not 0 < share <= 1:
        raise record.error("lookbackpercent", f"is {share:g}. Write it as a share, like 0.8.")
    if periods % 1 or not (periods or months):
        raise record.error("lookbackrange", "must be a whole number of months, unless `lookbackmonths` marks some.")
    return {"share": share, "periods": int(periods) or 11, "months": months or None}


def _period_demand(record: Record) -> Iterator[Keys]:
    periods = _demand_structure(record, "demandratestructure", "demandrateunit", "demandrateunits")
    stretches = list(_stretches(_schedules(record, "demand", len(periods)))) if periods else []
    for period, prices in enumerate(periods):
        windows = [times for number, times in stretches if number == period]
        if windows and (prices["price_per_kw"] or prices["tiers"]):
            yield {"name": f"demand in period {period}", "windows": windows, **prices}


def _fixed(record: Record) -> Iterator[Keys]:
    price, older = record.number("fixedchargefirstmeter"), record.number("fixedmonthlycharge")
    unit = record.text("fixedchargeunits") or "$/month"
    if price and unit not in _PER:
        raise record.error("fixedchargeunits", f"is '{unit[:40]}'. Write one of {', '.join(_PER)}.")
    if price or older:
        yield {"price": price or older, "per": _PER[unit] if price else "month"}


def _minimums(record: Record) -> Iterator[Keys]:
    price, unit = record.number("mincharge"), record.text("minchargeunits") or "$/month"
    if price and unit not in _PER:
        raise record.error("minchargeunits", f"is '{unit[:40]}'. Write one of {', '.join(_PER)}.")
    older = {"month": record.number("minmonthlycharge"), "year": record.number("annualmincharge")}
    prices = older | ({_PER[unit]: price} if price else {})
    return ({"price": prices[per], "per": per} for per in _PER.values() if prices.get(per))
