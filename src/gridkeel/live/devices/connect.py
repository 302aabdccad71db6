"""From a site file to its open connections. Each protocol's library is loaded only if the site uses it."""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from math import inf
from typing import TYPE_CHECKING, NamedTuple

from gridkeel.errors import InputError, suggest
from gridkeel.live.devices.background import Alert, running
from gridkeel.live.devices.contract import GRID
from gridkeel.live.devices.driver import Driver
from gridkeel.live.devices.equipment import Devices
from gridkeel.live.devices.guard import Guard
from gridkeel.live.operators.contract import OperatorGateway
from gridkeel.model.devices import kinds
from gridkeel.model.devices.connection import Connection
from gridkeel.model.devices.fields import secret
from gridkeel.model.devices.home_assistant import HomeAssistantDevice
from gridkeel.model.devices.http import HttpDevice
from gridkeel.model.devices.modbus import ModbusDevice, OverModbus, SunspecBattery, SunspecInverter, SunspecMeter
from gridkeel.model.devices.mqtt import MqttDevice
from gridkeel.model.operation import ANY_POWER
from gridkeel.model.settings import Place
from gridkeel.site.connections import Ocpp
from gridkeel.site.site import Site
from gridkeel.timeseries.durations import format_duration

if TYPE_CHECKING:
    from gridkeel.live.devices.broker import Broker
    from gridkeel.live.devices.modbus import Bus, ModbusUnit
    from gridkeel.live.devices.ocpp_listener import Chargers
    from gridkeel.live.home_assistant.api import RestApi


class Links(NamedTuple):
    equipment: Devices
    announce: Callable[[str, str | None], None]  # an alert, or with None its end, for the broker


@asynccontextmanager
async def connect(
    site: Site, gateway: OperatorGateway, *, dry_run: bool = False, devices: bool = True
) -> AsyncIterator[Links]:
    """Open all that the site file names. Leaving hands control back.

    Raises InputError for what the owner has to mend first, such as a missing secret; never for a silent device.
    """
    async with AsyncExitStack() as stack:
        wiring = _Wiring(site, gateway.alert, dry_run=dry_run, announces=True)
        publisher = None
        if wiring.broker and site.live.mqtt:
            from gridkeel.live.devices.mqtt_publisher import MqttPublisher

            _check_series(site, {key: ("live", "mqtt", "series", key) for key in site.live.mqtt.series})
            publisher = MqttPublisher(site, site.live.mqtt, wiring.broker, gateway, advises=dry_run)
        equipment = wiring.equipment() if devices else Devices({}, dry_run=True)
        await wiring.open(stack, equipment)
        if publisher:
            await stack.enter_async_context(running("MQTT status", publisher.run, gateway.alert))
        await _open_operators(site, gateway, stack, dry_run)
        yield Links(equipment, publisher.announce if publisher else lambda key, text: None)


@asynccontextmanager
async def watch(site: Site, *, commands: bool = False) -> AsyncIterator[Devices]:
    """The devices alone. Without `commands`, they are only read."""
    async with AsyncExitStack() as stack:
        wiring = _Wiring(site, lambda key, text: None, dry_run=not commands, announces=False)
        equipment = wiring.equipment()
        await wiring.open(stack, equipment)
        yield equipment


async def _open_operators(site: Site, gateway: OperatorGateway, stack: AsyncExitStack, dry_run: bool) -> None:
    if site.live.uftp:
        from gridkeel.live.operators.uftp import trading

        with _at(site, "live", "uftp"):
            await stack.enter_async_context(trading(site, site.live.uftp, gateway, dry_run=dry_run))
    if settings := site.live.openadr:
        from gridkeel.live.operators.openadr import following

        if "prices" in settings.model_fields_set:
            _check_series(site, {key: ("live", "openadr", "prices", kind) for kind, key in settings.prices.items()})
        with _at(site, "live", "openadr"):
            await stack.enter_async_context(following(settings, site.currency, gateway))


def _check_series(site: Site, places: dict[str, Place]) -> None:
    for key, place in places.items():
        if key not in site.archive.tracks:
            text = f"the site has no series '{key}'. {suggest(key, site.archive.tracks)}"
            raise InputError(site.document.describe(place, text))


@contextmanager
def _at(site: Site, *place: str) -> Iterator[None]:
    """Give errors their file, line and key."""
    try:
        yield
    except InputError as error:
        raise InputError(*(site.document.describe(place, text) for text in error.problems)) from None


class _Wiring:
    """Drivers, and the connections that they share."""

    def __init__(self, site: Site, alert: Alert, *, dry_run: bool, announces: bool) -> None:
        self._site, self._alert, self._dry_run = site, alert, dry_run
        self._buses: dict[str, Bus] = {}
        self._closers: list[Callable[[], Awaitable[None]]] = []
        self._chargers: Chargers | None = None
        self._home_assistant: RestApi | None = None
        self._connectors: set[tuple[str, int]] = set()
        self.broker: Broker | None = None
        if site.live.mqtt:
            from gridkeel.live.devices import broker

            with _at(site, "live", "mqtt"):
                self.broker = broker.Broker(site.live.mqtt, site.document.folder, alert, announces=announces)

    def equipment(self) -> Devices:
        site, guards = self._site, {}
        if isinstance(meter := site.grid.device, Connection):
            with _at(site, GRID, "device"):
                if meter.takes_commands or not meter.reads_power:
                    raise InputError("must be a meter. Let it read `power_kw`, and give it no commands.")
                guards[GRID] = self._guard(GRID, meter, _meter_range_kw(site))
        for name, asset in site.assets.items():
            if isinstance(asset.device, Connection):
                with _at(site, "assets", name, "device"):
                    if asset.device.needs_meter and GRID not in guards:
                        raise InputError("needs the meter, from which its modes follow. Give `grid` a `device`.")
                    guards[name] = self._guard(name, asset.device, asset.rated_kw)
        return Devices(guards, dry_run=self._dry_run)

    async def open(self, stack: AsyncExitStack, equipment: Devices) -> None:
        for bus in self._buses.values():
            stack.callback(bus.client.close)
        for close in self._closers:
            stack.push_async_callback(close)
        if self._chargers:
            with _at(self._site, "live", "ocpp"):
                await stack.enter_async_context(self._chargers.listening())
        if self.broker:
            await stack.enter_async_context(running("MQTT", self.broker.run, self._alert))
        stack.push_async_callback(equipment.close)  # while the connections are still up

    def _guard(self, name: str, settings: Connection, rated_kw: tuple[float, float]) -> Guard:
        every = self._site.live.control_every
        if settings.takes_commands and settings.revert_after < 3 * every:
            least = format_duration(3 * every.total_seconds())
            raise InputError(f"would revert between commands. Set revert_after to {least}, or lower control_every.")
        settings = settings.model_copy(update={"stale_after": max(settings.stale_after, 2 * every)})
        return Guard(self._driver(name, settings, rated_kw), settings, rated_kw)

    def _driver(self, name: str, settings: Connection, rated_kw: tuple[float, float]) -> Driver:
        match settings:
            case OverModbus():
                return self._over_modbus(settings)
            case kinds.OcppCharger():
                from gridkeel.live.devices.ocpp_charger import Charger

                return Charger(self._expecting(settings), settings)
            case kinds.OcppCarPark():
                return self._car_park(name, settings, min(rated_kw[1], settings.max_kw or inf))
            case HomeAssistantDevice():
                return self._entities(name, settings)
            case HttpDevice():
                from gridkeel.live.devices.http_device import HttpDriver

                self._closers.append((driver := HttpDriver(settings)).client.aclose)
                return driver
            case MqttDevice() if self.broker:
                from gridkeel.live.devices.topics import Topics

                return Topics(self.broker, settings)
        raise InputError("needs a broker. Add `live: {mqtt: {host: ...}}`.")

    def _entities(self, name: str, settings: HomeAssistantDevice) -> Driver:
        from gridkeel.live.home_assistant.api import RestApi
        from gridkeel.live.home_assistant.driver import EntityDriver

        if self._site.live.home_assistant is None:
            raise InputError("needs Home Assistant's address. Add `live: {home_assistant: {url: ...}}`.")
        if self._home_assistant is None:
            self._home_assistant = RestApi(self._site.live.home_assistant)
            self._closers.append(self._home_assistant.client.aclose)
        return EntityDriver(self._home_assistant, name, settings, self._alert)

    def _over_modbus(self, settings: OverModbus) -> Driver:
        from gridkeel.live.devices import registers, sunspec

        unit = self._unit(settings)
        match settings:
            case SunspecMeter():
                return sunspec.MeterDriver(unit, settings)
            case SunspecInverter():
                return sunspec.InverterDriver(unit, settings)
            case SunspecBattery():
                return sunspec.BatteryDriver(unit, settings)
        assert isinstance(settings, ModbusDevice)
        return registers.RegisterMap(unit, settings)

    def _unit(self, settings: OverModbus) -> ModbusUnit:
        from gridkeel.live.devices.modbus import Bus

        return self._buses.setdefault(settings.place, Bus(settings)).unit(settings)

    def _car_park(self, name: str, settings: kinds.OcppCarPark, limit_kw: float) -> Driver:
        from gridkeel.live.devices.ocpp_bay import Bay
        from gridkeel.live.devices.ocpp_car_park import CarParkChargers

        bays = [Bay(self._expecting(each), each, settings.connector_max_a) for each in settings.connectors()]
        return CarParkChargers(
            bays, settings, limit_kw, lambda text: self._alert(f"chargers/{name}", text and f"{name} {text}")
        )

    def _expecting(self, settings: kinds.OcppCharger) -> Chargers:
        """Return the listener, which now admits this charger."""
        from gridkeel.live.devices.ocpp_listener import Chargers

        if (settings.id, settings.connector) in self._connectors:
            raise InputError(f"has the same connector of {settings.id} as an earlier asset. Give another `connector`.")
        self._connectors.add((settings.id, settings.connector))
        self._chargers = self._chargers or Chargers(self._site.live.ocpp or Ocpp(), self._site.document.folder)
        may_configure = settings.takes_commands and not self._dry_run
        self._chargers.expect(settings.id, secret(settings.password_env), may_configure=may_configure)
        return self._chargers


def _meter_range_kw(site: Site) -> tuple[float, float]:
    """Return what the meter can plausibly read. A contract's limits may lie well below what the cable carries."""
    most_kw = 2 * max(site.connection_kw)
    return (-most_kw, most_kw) if most_kw else ANY_POWER
