"""From a meter's flows to the load and the generation of a site, with nothing counted twice."""

import shlex
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridkeel.readers.describe import site_keys
from gridkeel.readers.selection import FileSource, Term
from gridkeel.readers.source import Files
from gridkeel.site.starter.dialogue import Role
from gridkeel.site.starter.found import Found, falls_to_zero_with, follows_the_sun, hours_of, side_by_side
from gridkeel.site.starter.meanings import size_unit
from gridkeel.site.starter.roles import Casting
from gridkeel.timeseries.timeline import DAY_S

_METER: tuple[Role, ...] = ("import", "export", "net")
_BATTERY: tuple[Role, ...] = ("charge", "discharge")
_SHARE_OF_LOAD = 0.3  # what a plant of unknown size is taken to generate


@dataclass(frozen=True)
class Sum:
    """Series with their signs, and a factor on all of them."""

    terms: list[tuple[int, Found]]
    assumed: tuple[str, ...] = ()
    size: float = 1.0

    @property
    def source(self) -> FileSource:
        (first_sign, first), *others = self.terms
        signed = [(sign * first_sign, _term(found.source, first.source)) for sign, found in others]
        plus, minus = ([term for sign, term in signed if sign == wanted] for wanted in (1, -1))
        return first.source.model_copy(update={"plus": plus, "minus": minus})

    @property
    def scale(self) -> float:
        return self.terms[0][0] * self.size

    @property
    def keys(self) -> dict[str, Any]:
        return site_keys(self.source) | ({} if self.scale == 1 else {"scale": self.scale})

    @property
    def assumptions(self) -> list[str]:
        return list(dict.fromkeys([*(text for _, found in self.terms for text in found.assumed), *self.assumed]))

    @property
    def mean_kw(self) -> float:
        return self.size * sum(sign * each.power.energy_kwh / hours_of(each.power) for sign, each in self.terms)


def balance(casting: Casting) -> dict[Role, Sum]:
    """The site's `load`, `pv` and `wind`. Roles in `casting` that the values contradict are corrected."""
    roles = casting.roles
    _fill_with_zeros(casting)
    _correct(casting)
    sums: dict[Role, Sum] = {role: Sum(_signed(roles[role])) for role in ("load", "pv", "wind") if role in roles}
    generation = [term for role in ("pv", "wind") if role in sums for term in sums[role].terms]
    measured = [(sign, each) for sign, each in generation if not each.is_simulated and not size_unit(each.name)]
    if "load" not in roles and ("import" in roles or "net" in roles):
        sums = {"load": _load_from_meter(roles, measured, has_generation=bool(generation)), **sums}
    for role in ("pv", "wind"):
        if role in sums and (unit := size_unit(sums[role].terms[0][1].name)):
            wanted_kw = _SHARE_OF_LOAD * sums["load"].mean_kw if "load" in sums else 0
            size = float(f"{wanted_kw / sums[role].mean_kw:.1g}") if wanted_kw > 0 < sums[role].mean_kw else 1.0
            sums[role] = Sum(sums[role].terms, (f"the {role} plant has {size:g} {unit}, which `scale` sets",), size)
    return sums


def _correct(casting: Casting) -> None:
    roles = casting.roles
    load, pv = (roles[role][0] if role in roles else None for role in ("load", "pv"))
    has_meter = "import" in roles or "net" in roles
    if load and not load.is_chosen and not has_meter:
        if _runs_both_ways(load):
            roles["net"] = roles.pop("load")
        elif "export" in roles and (not pv or falls_to_zero_with(load, pv)):
            roles["import"] = roles.pop("load")  # a utility calls what it delivers consumption
        elif pv and not pv.is_chosen and not pv.is_simulated and falls_to_zero_with(load, pv):
            roles["import"] = roles.pop("load")
            if pv.file == load.file:  # and what it receives production
                roles["export"] = [each.assuming(f"'{each.name}' is what is fed in") for each in roles.pop("pv")]
    if "import" in roles and "export" not in roles and "net" not in roles and _runs_both_ways(roles["import"][0]):
        roles["net"] = roles.pop("import")
    if "load" in roles and has_meter:
        if not {"pv", "wind"} & set(roles) and not roles["load"][0].is_chosen:
            casting.leave(roles.pop("load"), "is counted by the meter, which also counts any generation")
        else:
            roles["load"][0] = roles["load"][0].assuming(*_mismatch(roles))
            for role in (*_METER, *_BATTERY):
                casting.leave(roles.pop(role, []), "follows from the load and the generation")
    if "net" in roles and "import" in roles:
        casting.leave(roles.pop("net" if "export" in roles else "import"), "follows from the meter's other series")
    if "import" not in roles and "export" in roles:
        _settle_lone_export(casting)
    if not {"import", "net"} & set(roles):
        for role in _BATTERY:
            casting.leave(roles.pop(role, []), "is a battery's, which gridkeel would run itself")


def _mismatch(roles: dict[Role, list[Found]]) -> list[str]:
    """Return an assumption if the load less the generation is not what the meter counted."""
    signs: dict[Role, int] = {"load": 1, "pv": -1, "wind": -1, "import": -1, "export": 1}
    if "import" not in roles or "export" not in roles:
        return []
    terms = [term for role, sign in signs.items() for term in _signed(roles.get(role, []), sign)]
    means_kw = side_by_side([found for _, found in terms])
    off = abs(np.array([sign for sign, _ in terms]) @ means_kw.sum(axis=1)) / max(abs(means_kw[0].sum()), 1e-9)
    name = roles["load"][0].name
    remedy = f"--use {shlex.quote(f'{name}=none')} takes the meter's word"
    return [f"'{name}' is the whole load, though it is {off:.0%} off what the meter counted; {remedy}"] * bool(
        off > 0.05
    )


def _settle_lone_export(casting: Casting) -> None:
    """Without an import, an export is a plant's output, or else only half of a meter."""
    roles = casting.roles
    exports = roles.pop("export")
    if {"load", "net", "pv"} & set(roles):
        casting.leave(exports, "follows from the other series")
        return
    first = exports[0]
    question = (
        f"{first.place}: is what the site feeds in, and no file has what it takes. "
        "Give that file as well, or say what this one is."
    )
    choices = {"pv": "all the output of a PV plant, with no load", "load": "what the site takes, after all"}
    default = None if first.series.is_meter else "pv"
    role = casting.dialogue.ask(question, choices, f"--use {first.name}=CHOICE", default)
    assumed = [] if casting.dialogue.prompt else ["what is exported is all the generation"]
    roles["pv" if role == "pv" else "load"] = [each.assuming(*assumed) for each in exports]


def _fill_with_zeros(casting: Casting) -> None:
    """Take gaps for zeros where they are: the nights of PV, and registers of which one counts at a time."""
    roles, files = casting.roles, casting.files
    flows = [each for role in ("load", "import", "export") for each in roles.get(role, [])]
    for role, parts in roles.items():
        for index, found in enumerate(parts):
            if role in ("price", "export-price") or found.series.is_meter or found.source.missing:
                continue
            beside = [each for each in flows if each is not found and each.file == found.file]
            if _lacks_nights(found, files) if role == "pv" else any(_take_turns(found, each) for each in beside):
                when = "at night" if role == "pv" else "while another register counts"
                parts[index] = found.read_again(files, missing="zero").assuming(f"no value {when} means zero")


def _take_turns(found: Found, other: Found) -> bool:
    """Whether `other` has values for much of the time in which `found` has none."""
    lacking = ~np.isin(other.series.start_s, found.series.start_s)
    return found.step_s == other.step_s and not other.series.is_meter and lacking.mean() > 0.2


def _lacks_nights(found: Found, files: Files) -> bool:
    gaps_s = found.series.start_s[1:] - found.series.end_s[:-1]
    days = np.ptp(found.series.start_s) / DAY_S
    nights = np.count_nonzero((gaps_s > 3 * 3600) & (gaps_s < 20 * 3600))
    return bool(nights >= max(1, 0.5 * days)) and follows_the_sun(found, files.timezone or "UTC")


def _runs_both_ways(found: Found) -> bool:
    values = found.power.values
    below, above = -values[values < 0].sum(), values[values > 0].sum()
    return bool(min(below, above) > 0.005 * max(below, above))


def _signed(parts: list[Found], sign: int = 1) -> list[tuple[int, Found]]:
    """Return flows of one direction, each turned round if its file writes it negative."""
    return [(-sign if each.power.energy_kwh < 0 else sign, each) for each in parts]


def _load_from_meter(roles: dict[Role, list[Found]], measured: list[tuple[int, Found]], *, has_generation: bool) -> Sum:
    """Return the load as import − export + the generation behind the meter + what a battery there gives."""
    assumed = []
    if "net" in roles:
        sign = -1 if "wind" not in roles and _is_turned(roles["net"][0]) else 1
        terms = [(sign, each) for each in roles["net"]]
        assumed += [f"'{terms[0][1].name}' is {'negative' if sign > 0 else 'positive'} when the site feeds in"]
    else:
        terms = _signed(roles["import"]) + _signed(roles.get("export", []), -1)
    both_ways = "export" in roles or ("net" in roles and _runs_both_ways(roles["net"][0]))
    if measured and (both_ways or falls_to_zero_with(terms[0][1], measured[0][1])):
        terms += measured
        if not both_ways:
            assumed += ["nothing is fed in. The generation is behind this meter, so give the export's file too"]
    elif has_generation:
        assumed += ["the generation is not yet behind this meter"]
    elif both_ways and any(each.power.values.any() for each in roles.get("export", roles.get("net", []))):
        assumed += ["no file has the generation, so this is the load less all that is generated"]
    terms += _signed(roles.get("discharge", []))
    for each in roles.get("charge", []):
        terms += [(-1, each)] if _runs_both_ways(each) else _signed([each], -1)
        assumed += [f"'{each.name}' is positive when the battery charges"] * _runs_both_ways(each)
    return Sum(terms, tuple(assumed))


def _is_turned(net: Found) -> bool:
    """Whether export is written positive. The hours of the night always import, and hardly any always export."""
    hour = net.power.start_s % DAY_S // 3600
    taking, feeding = (np.bincount(hour, sign * net.power.values > 0, 24) for sign in (1, -1))
    return bool(np.count_nonzero(feeding > 30 * taking) > np.count_nonzero(taking > 30 * feeding) + 1)


def _term(source: FileSource, main: FileSource) -> str | Term:
    """Return a term as briefly as it can be written beside the main series, whose keys it inherits."""
    keys = {key: value for key in Term.model_fields if (value := getattr(source, key)) not in (None, {})}
    inherited = {key for key in Term.model_fields if getattr(main, key) not in (None, {})}
    if source.file == main.file and inherited <= set(keys) and set(main.where) <= set(source.where):
        keys = {key: value for key, value in keys.items() if value != getattr(main, key)}
    return keys["column"] if set(keys) == {"column"} else Term(**keys)
