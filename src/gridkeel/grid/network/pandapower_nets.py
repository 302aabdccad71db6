"""Reads a pandapower network, and checks powers with pandapower's own AC flow."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from gridkeel.errors import lacks_extra, suggest
from gridkeel.grid.network.flow import Complexes, Feeder
from gridkeel.model.settings import Conflict
from gridkeel.timeseries.timeline import Floats

Standard = Literal["kerber_rural_overhead", "kerber_rural_cable", "kerber_village", "cigre_lv"]
_MAKERS = {
    "kerber_rural_overhead": "create_kerber_landnetz_freileitung_1",
    "kerber_rural_cable": "create_kerber_landnetz_kabel_1",
    "kerber_village": "create_kerber_dorfnetz",
    "cigre_lv": "create_cigre_network_lv",
}
MOST_BUSES, MOST_BYTES = 2000, 50_000_000
_UNSUPPORTED = ("gen", "trafo3w", "dcline", "xward", "svc", "tcsc", "ssc", "vsc")
_BASE_KV = 9  # the column of pandapower's internal bus table
_AGREES_PERCENT = 0.005


class Extremes(NamedTuple):
    """The extremes over the feeder, in each step. NaN where the flow has no solution."""

    lowest_voltage_pu: Floats
    highest_voltage_pu: Floats
    line_loading_percent: Floats
    transformer_loading_percent: Floats


@contextmanager
def _pandapower() -> Iterator[Any]:
    """Import pandapower without its warnings and log lines, which speak of its own optional packages."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                import pandapower
            except ImportError:
                raise lacks_extra("a feeder", "network") from None
            yield pandapower
    finally:
        logger.setLevel(level)


@cache
def standard_json(name: str) -> str:
    import random

    with _pandapower() as pp:
        import pandapower.networks

        before = random.getstate()
        random.seed(0)  # Kerber's networks draw their house connections' cable types
        try:
            return pp.to_json(getattr(pandapower.networks, _MAKERS[name])())
        finally:
            random.setstate(before)


def file_json(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise Conflict("file", f"{path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if len(raw) > MOST_BYTES:
        raise Conflict("file", f"{path}: is larger than {MOST_BYTES // 10**6} MB. Cut it down to the feeder.")
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def feeder_from(text: str, buses: Mapping[str, int | str], *, keep_loads: bool) -> Feeder:
    with _pandapower() as pp:
        net = _parsed(pp, text)
        for table in () if keep_loads else ("load", "sgen", "storage"):
            net[table]["in_service"] = False
        indices = np.array([_bus_index(net, name, bus) for name, bus in buses.items()])
        pp.create_loads(net, indices, p_mw=0.0)  # the last rows: one for each connection
        try:
            pp.runpp(net, numba=False)
        except Exception as error:
            text = f"has no power flow by itself ({error}). Check that it has an ext_grid, and carries its own loads."
            raise Conflict("file", text) from None
        for name, index in zip(buses, indices, strict=True):
            if np.isnan(net.res_bus.vm_pu[index]):
                raise Conflict(f"buses.{name}", "is a bus that nothing supplies. Give another, or close its switch.")
        feeder = _feeder(net, pp.to_json(net), indices)
    _check_against_pandapower(feeder)
    return feeder


def _parsed(pp: Any, text: str) -> Any:
    remedy = "Save it with pandapower.to_json."
    try:
        net = pp.from_json_string(text, convert=True)
        count = len(net.bus)
    except Exception as error:
        raise Conflict("file", f"is no pandapower network ({str(error)[:120]}). {remedy}") from None
    if not 1 < count <= MOST_BUSES:
        raise Conflict("file", f"has {count:,} buses. Give a feeder with 2 to {MOST_BUSES:,}.")
    for table in _UNSUPPORTED:
        if table in net and net[table]["in_service"].any():
            raise Conflict("file", f"has a `{table}` in service, which is not modelled. Take it out of service.")
    return net


def _bus_index(net: Any, name: str, bus: int | str) -> int:
    found = net.bus.index[net.bus.index == bus] if isinstance(bus, int) else net.bus.index[net.bus.name == bus]
    if len(found) != 1:
        known = suggest(bus, map(str, net.bus.index if isinstance(bus, int) else net.bus.name))
        raise Conflict(f"buses.{name}", f"{len(found) or 'no'} buses are '{bus}'. Give a name or an index. {known}")
    return int(found[0])


def _feeder(net: Any, net_json: str, indices: Any) -> Feeder:
    """Return the feeder from the admittances that pandapower has just solved with."""
    solved, place = net._ppc["internal"], net._pd2ppc_lookups["bus"]
    admittance, free, base_kva = solved["Ybus"].toarray(), solved["pq"], solved["baseMVA"] * 1000.0
    impedance, open_pu = np.zeros_like(admittance), solved["V"].copy()
    impedance[np.ix_(free, free)] = np.linalg.inv(admittance[np.ix_(free, free)])
    open_pu[free] = -(impedance @ admittance[:, solved["ref"]] @ solved["V"][solved["ref"]])[free]
    background_kva = -solved["Sbus"] * base_kva * np.isin(np.arange(len(open_pu)), free)
    taking = np.union1d(np.flatnonzero(background_kva), place[indices])
    measured = np.unique(place[net.res_bus.vm_pu.dropna().index])
    rows, kinds = [np.eye(len(open_pu))[measured] * 100], ["voltage"] * len(measured)
    for kind, ends in _loading_rows(net, solved):
        rows.append(ends)
        kinds += [kind] * len(ends)
    of_voltages, falls = np.vstack(rows), impedance[:, taking] / base_kva
    connected = (taking[:, None] == place[indices]).astype(float)
    return Feeder(
        net_json, indices, open_pu[taking], falls[taking], background_kva[taking], connected,
        of_voltages @ open_pu, of_voltages @ falls, np.array(kinds),
    )  # fmt: skip


def _loading_rows(net: Any, solved: Any) -> Iterator[tuple[str, Complexes]]:
    """Return the matrix from the voltages to the current at each end of each branch, in percent of its rating."""
    in_service, spans = solved["branch_is"], net._pd2ppc_lookups["branch"]
    for end, (matrix, side) in enumerate([(solved["Yf"], "vn_hv_kv"), (solved["Yt"], "vn_lv_kv")]):
        bus_kv = solved["bus"][solved["branch"][:, end].real.astype(int), _BASE_KV]
        current_ka = matrix.toarray() * (solved["baseMVA"] / (np.sqrt(3) * bus_kv))[:, None]
        for kind, table in (("line", "line"), ("transformer", "trafo")):
            if table in spans:
                own, rated_ka = net[table], np.full(len(in_service), np.nan)
                single_ka = own.max_i_ka if table == "line" else own.sn_mva / (np.sqrt(3) * own[side])
                rated_ka[slice(*spans[table])] = single_ka * own.df * own.parallel
                rated = rated_ka[in_service] > 0
                yield kind, current_ka[rated] / rated_ka[in_service][rated, None] * 100


def extremes_of(feeder: Feeder, values: Floats) -> Extremes:
    """Return the extremes of what `Feeder.flow` gives."""
    voltages, lines, transformers = (values[feeder.kinds == kind] for kind in ("voltage", "line", "transformer"))
    loadings = (each.max(axis=0, initial=0.0) for each in (lines, transformers))
    return Extremes(voltages.min(axis=0) / 100, voltages.max(axis=0) / 100, *loadings)


def pandapower_flow(feeder: Feeder, power_kva: Complexes) -> Extremes:
    """Return the flow by Newton–Raphson in pandapower, for connections × steps."""
    found = np.full((power_kva.shape[1], 4), np.nan)
    with _pandapower() as pp:
        net = pp.from_json_string(feeder.net_json)
        ours, recycle = net.load.index[-len(feeder.buses) :], None
        for step, taken_kva in enumerate(power_kva.T):
            net.load.loc[ours, "p_mw"], net.load.loc[ours, "q_mvar"] = taken_kva.real / 1000, taken_kva.imag / 1000
            try:
                pp.runpp(net, numba=False, recycle=recycle)
            except pp.LoadflowNotConverged:
                recycle = None
                continue
            recycle = {"bus_pq": True, "trafo": False, "gen": False}
            loadings = (np.nan_to_num(each.loading_percent.max()) for each in (net.res_line, net.res_trafo))
            found[step] = net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max(), *loadings
    return Extremes(*found.T)


def _check_against_pandapower(feeder: Feeder) -> None:
    power_kva = np.full((len(feeder.buses), 1), (20.0 + 5.0j) / len(feeder.buses))
    ours, theirs = np.array(extremes_of(feeder, feeder.flow(power_kva))), np.array(pandapower_flow(feeder, power_kva))
    if not (np.abs(ours - theirs)[:, 0] * [100, 100, 1, 1] < _AGREES_PERCENT).all():
        raise Conflict(
            "file", "is not solved as pandapower solves it. Give its loads constant power, and lighten them."
        )
