"""A first site file from Home Assistant's Energy dashboard."""

import math
import re
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from gridkeel.errors import InputError
from gridkeel.model.devices.home_assistant import TOKEN_ENV, server_address
from gridkeel.providers.home_assistant.attributes import series_attributes
from gridkeel.providers.home_assistant.session import Session, session
from gridkeel.providers.provider import Refusal
from gridkeel.readers.describe import flow_yaml
from gridkeel.site.starter.draft import Starter
from gridkeel.site.starter.energy_dashboard import Dashboard, Source
from gridkeel.site.starter.page import SiteText
from gridkeel.site.starter.providers import Position, offer_providers, position_in
from gridkeel.site.starter.zone import site_zone
from gridkeel.timeseries.timeline import DAY_S

_LEAST_BACKTEST_DAYS = 3
_MOST_SELECTS = 5


def draft_site_from(
    address: str, timezone: str | None = None, currency: str | None = None, position: Position | None = None
) -> Starter:
    """Return the text of a site file. Nothing is written, here or in Home Assistant."""
    try:
        url = server_address(address)
    except ValueError as error:
        raise InputError(f"--home-assistant {error}") from None
    try:
        with session(url, TOKEN_ENV) as talk:
            return _HomeAssistantDraft(talk, timezone, currency).starter(url, position)
    except Refusal as refusal:
        raise InputError(f"Home Assistant {refusal}.") from None
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{url}: does not answer as Home Assistant does ({type(error).__name__}). Check it.") from None


class _HomeAssistantDraft:
    def __init__(self, talk: Session, timezone: str | None, currency: str | None) -> None:
        self.talk, self.now_s = talk, time.time()
        self.dashboard = Dashboard(talk, self.now_s)
        self.zone = ZoneInfo(site_zone(timezone) if timezone else talk.config["time_zone"])
        self.currency = (currency or talk.config.get("currency") or "EUR").upper()
        self.page, self.found, self.doubts = SiteText(self.currency, None), list[str](), list[str]()

    def starter(self, url: str, position: Position | None) -> Starter:
        page, dashboard = self.page, self.dashboard
        page.comment("A gridkeel site. Check each line that is marked ASSUMED: the results are only as good as those.")
        page.key("name", flow_yaml(str(self.talk.config.get("location_name") or "Home")[:100]))
        page.key("timezone", flow_yaml(self.zone.key))
        page.key("currency", flow_yaml(self.currency))
        page.key("step", "15min")
        page.lines.append("")
        page.key("live")
        page.key("  home_assistant", flow_yaml({"url": url, "token_env": TOKEN_ENV}))
        page.lines.append("")
        self._assets()
        page.lines.append("")
        if reading := self._power("the grid", [dashboard.grid], 1):
            page.key("grid")
            page.comment("max_import_kw: 17  # the connection's limit", indent="  ")
            self._device("  ", {"power_kw": reading})
        page.lines.append("")
        page.key("tariff")
        self._price("import", dashboard.import_prices, 0.3)
        self._price("export", dashboard.export_prices, 0.06)
        page.lines.append("")
        page.key("planning", "{command: modes}", "the battery takes modes, as most at home do")
        notes = [f"left out: {reason}." for reason in dashboard.left_out]
        with suppress(InputError):  # Home Assistant knows where it is, unless that was never set
            position = position or position_in(
                f"{self.talk.config.get('latitude')},{self.talk.config.get('longitude')}"
            )
        providers = offer_providers(page.lines, self.zone.key, self.currency, position)
        text = "\n".join(page.lines) + "\n"
        return Starter(text, self.found, page.assumed, notes, self._figures(), self.doubts, self._command(), providers)

    def _assets(self) -> None:
        page, dashboard = self.page, self.dashboard
        page.key("assets")
        page.key("  building")
        page.key("    type", "load")
        self._history("load", [dashboard.grid, *dashboard.arrays, *dashboard.batteries])
        if dashboard.arrays:
            page.key("  roof")
            page.key("    type", "pv")
            self._history("pv", dashboard.arrays)
            if reading := self._power("PV", dashboard.arrays, -1):
                self._device("    ", {"power_kw": reading})
        for number, battery in enumerate(dashboard.batteries, 1):
            self._battery("battery" if number == 1 else f"battery_{number}", battery)
        if not dashboard.batteries:
            page.write_battery(10)
            self.doubts.append("The dashboard has no battery. The one in the file is for a backtest: remove it to run.")

    def _history(self, role: str, sources: Sequence[Source]) -> None:
        signs = {id: sign for source in sources for id, sign in source.signs.items()}
        added, taken = ([id for id in signs if (signs[id] > 0) == side] for side in (True, False))
        self.page.key("    measured_kw")
        for key, value in {"provider": "home_assistant", "entity": added, "minus": taken}.items():
            if value:
                self.page.key(f"      {key}", flow_yaml(value))
        self.found.append(f"{role}: {' − '.join([' + '.join(added), *taken])}")

    def _power(self, what: str, sources: Sequence[Source], sign: int) -> Any:
        """Return the reading of some sources' power, or None with a doubt."""
        sensors = [self.dashboard.power_sensors(source) for source in sources]
        if not all(sensors):
            self.doubts.append(f"No power sensor agrees with the counters of {what}. To run live, give it a `device`.")
            return None
        terms = [
            {"entity": id} | ({} if own * sign > 0 else {"scale": -1}) for each in sensors for id, own in each.items()
        ]
        self.found.append(f"power of {what}: {', '.join(str(term['entity']) for term in terms)}")
        return {**terms[0], "plus": terms[1:]} if terms[1:] else terms[0]

    def _device(self, indent: str, readings: Mapping[str, Any]) -> None:
        self.page.key(f"{indent}device")
        self.page.key(f"{indent}  type", "home_assistant")
        self.page.key(f"{indent}  read")
        for name, reading in readings.items():
            self.page.key(f"{indent}    {name}", flow_yaml(reading))

    def _battery(self, name: str, battery: Source) -> None:
        page, powers_kw, daily_kwh = self.page, [0.0, *battery.power_kw.values()], defaultdict[float, float](float)
        for at_s, power_kw in battery.power_kw.items():
            daily_kwh[at_s // DAY_S] += max(power_kw, 0)
        soc, capacity_kwh, least = self.dashboard.charge_sensor(battery) or (None, max([1, *daily_kwh.values()]), 0.1)
        charge_kw, discharge_kw = (max(math.ceil(10 * kw - 0.01) / 10, 0.5) for kw in (-min(powers_kw), max(powers_kw)))
        grounds = f"by {soc}" if soc else "the most that it gave in a day"
        page.key(f"  {name}")
        page.key("    type", "battery")
        page.key("    capacity_kwh", f"{capacity_kwh:.1f}", f"the {name} holds {capacity_kwh:.1f} kWh, {grounds}")
        rating = (
            f"it takes {charge_kw:g} kW and gives {discharge_kw:g} kW, its highest hourly means. Its rating may be more"
        )
        page.key("    max_charge_kw", f"{charge_kw:g}", rating)
        page.key("    max_discharge_kw", f"{discharge_kw:g}")
        page.key("    charge_efficiency", 0.95)
        page.key("    discharge_efficiency", 0.95)
        page.key("    min_soc", f"{min(max(least, 0), 0.2):.2f}")
        page.key("    wear_cost_per_kwh", f"{0.02 * page.money:g}")
        if not soc:
            self.doubts.append(f"No sensor in % follows the {name}'s charge. To run live, let its device read `soc`.")
        if reading := self._power(f"the {name}", [battery], -1):
            self._device("    ", {"power_kw": reading} | ({"soc": {"entity": soc}} if soc else {}))
            self._suggest_modes(name)

    def _suggest_modes(self, name: str) -> None:
        """What commands a battery is never guessed."""
        selects = {
            id: state["attributes"].get("options")
            for id, state in self.talk.states.items()
            if re.match(r"(input_)?select\..*(batter|storage|ems|inverter|charg|work|operat)", id)
        }
        indent, example = " " * 6, next(iter(selects), "select.battery_mode")
        self.page.comment(
            "It is only read until `modes` lists the service calls of each mode, like this:", indent=indent
        )
        service = f"{example.partition('.')[0]}.select_option"
        call = flow_yaml([{"service": service, "entity": example, "data": {"option": "NAME"}}])
        self.page.lines += [
            f"{indent}# modes:",
            *(f"{indent}#   {mode}: {call}" for mode in ("auto", "hold", "charge")),
        ]
        for id, options in list(selects.items())[:_MOST_SELECTS]:
            self.page.comment(f"{id} has the options {flow_yaml(options)}.", indent=indent)
        self.doubts.append(f"The {name} is only read. To command it, fill in its `modes`.")

    def _price(self, direction: str, prices: Sequence[float | str], usual_eur: float) -> None:
        key, usual = f"  {direction}_price_per_kwh", round(usual_eur * self.page.money, 2)
        assumed = (
            [f"{direction} is priced at {prices[0]} throughout, though the dashboard has several"] if prices[1:] else []
        )
        if not prices or (isinstance(prices[0], str) and prices[0] not in self.talk.states):
            return self.page.key(key, usual, f"a kWh of {direction} is worth {usual:g}")
        self.found.append(f"{direction} price: {prices[0]}")
        if not isinstance(entity := prices[0], str):
            return self.page.key(key, entity, *assumed)
        names = series_attributes(self.talk.states[entity]["attributes"], self.zone, self.now_s)
        if not names:
            self.doubts.append(
                f"{entity} carries no prices ahead, so they are forecast. A tariff or provider is better."
            )
        series = {"provider": "home_assistant", "entity": entity} | ({"attributes": names} if names else {})
        return self.page.key(key, flow_yaml(series), *assumed)

    def _figures(self) -> list[tuple[str, str]]:
        if not (hours := self.dashboard.grid.power_kw):
            return []
        first, last = (datetime.fromtimestamp(at_s, self.zone).date() for at_s in (min(hours), max(hours)))
        net_kwh, pv_kwh = sum(hours.values()), sum(sum(each.power_kw.values()) for each in self.dashboard.arrays)
        return [("period", f"{first} to {last}"), ("net import", f"{net_kwh:,.0f} kWh"), ("PV", f"{pv_kwh:,.0f} kWh")]

    def _command(self) -> tuple[str, ...]:
        hours = self.dashboard.grid.power_kw or [self.now_s]
        return ("backtest",) if self.now_s - min(hours) > _LEAST_BACKTEST_DAYS * DAY_S else ("plan",)
