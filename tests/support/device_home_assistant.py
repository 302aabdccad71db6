"""A real Home Assistant on loopback, as `.ci/home-assistant` installs it, with a house made of helper entities."""

import json
import os
import subprocess
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import httpx
import numpy as np
from device_bench import LOOPBACK, free_port
from websockets.sync.client import connect

FOLDER = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "gridkeel-tests" / "home-assistant"
PYTHON = FOLDER / "bin" / "python"
ZONE, HOUR_S = "Europe/Amsterdam", 3600

# Without `default_config` nothing is discovered, and analytics is off until it is asked for. Home Assistant would still
# look up its own address by a route to the outside, so that is answered here, and all else beyond loopback is refused.
LAUNCHER = f"""
import sys

def only_loopback(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host not in ("{LOOPBACK}", "::1"):
        print("beyond loopback:", event, host, flush=True)
        raise PermissionError(host)

sys.addaudithook(only_loopback)
from homeassistant import __main__, bootstrap  # in this order, or its imports go round
from homeassistant.components.network import util

util.async_get_source_ip = lambda target: "{LOOPBACK}"
sys.exit(__main__.main())
"""


def _number(least, most, unit=None, step=1, **keys):
    return {"min": least, "max": most, "step": step} | ({"unit_of_measurement": unit} if unit else {}) | keys


def _sensor(name, state, unit, **keys):
    return {"name": name, "state": f"{{{{ {state} }}}}", "unit_of_measurement": unit} | keys


def _state(entity):
    return f"states('{entity}') | float(0)"


_MODE, _FORCED_W = "states('input_select.battery_mode')", f"1000 * {_state('input_number.battery_forced_power')}"
_NET_W = f"({_state('input_number.house')} - {_state('sensor.solar_power')})"
_GIVEN_W = f"{{'Self-use': {_NET_W}, 'Hold': 0, 'Charge': -{_FORCED_W}, 'Discharge': {_FORCED_W}}}.get({_MODE}, 0)"
CONFIGURATION = {
    "homeassistant": {"name": "Elm Street", "time_zone": ZONE, "currency": "EUR", "country": "NL"}
    | {"latitude": 52.1, "longitude": 5.1, "unit_system": "metric"},
    **{name: {} for name in ("api", "websocket_api", "recorder", "history", "energy")},
    "input_number": {
        "house": _number(0, 9000, "W", initial=800),
        "battery_forced_power": _number(0, 5, "kW", 0.1),
        "charger_current": _number(6, 16, "A"),
        "room_temperature": _number(0, 40, "°C", 0.1, initial=19),
    },
    "input_select": {"battery_mode": {"options": ["Self-use", "Hold", "Charge", "Discharge"], "initial": "Self-use"}},
    "input_boolean": {"inverter_online": {"initial": True}, "charging": {}, "heater": {}},
    "climate": [
        {"platform": "generic_thermostat", "name": "room", "heater": "input_boolean.heater"}
        | {"target_sensor": "input_number.room_temperature", "initial_hvac_mode": "heat", "target_temp": 18}
    ],
    "template": [
        {
            "sensor": [
                _sensor("solar_power", 0, "W"),
                _sensor("house_power", _state("input_number.house"), "W"),
                _sensor("humidity", 50, "%"),
                _sensor("battery_level", 50, "%"),
                _sensor(
                    "battery_power", _GIVEN_W, "W", availability="{{ is_state('input_boolean.inverter_online', 'on') }}"
                ),
                _sensor("grid_power", f"({_NET_W} - ({_GIVEN_W})) / 1000", "kW"),
            ]
        }
    ],
}


class HomeAssistant:
    def __init__(self, folder):
        self.folder, self.port, self.token, self.process = folder, free_port(), None, None
        self.url = f"http://{LOOPBACK}:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        http = {"http": {"server_host": LOOPBACK, "server_port": self.port}}
        lines = [f"{key}: {json.dumps(value)}" for key, value in (CONFIGURATION | http).items()]
        (folder / "configuration.yaml").write_text("\n".join([*lines, "automation: !include automations.yaml"]))
        (folder / "automations.yaml").write_text("[]")

    @property
    def log(self):
        return (self.folder / "output.log").read_text()

    def start(self):
        environment = {key: value for key, value in os.environ.items() if key in ("PATH", "HOME", "LANG")}
        with (self.folder / "output.log").open("a") as log:
            command = [PYTHON, "-c", LAUNCHER, "-c", self.folder, "--skip-pip"]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment, cwd=self.folder)
        if self.token is None:
            self._wait(lambda: self.http.get("/api/onboarding").is_success)
            self._sign_up()
        self._wait(lambda: self.http.get("/api/config").json()["state"] == "RUNNING")

    def _wait(self, condition):
        deadline_s = time.monotonic() + 300
        while True:
            with suppress(httpx.TransportError, ValueError):
                if condition():
                    return
            assert self.process.poll() is None and time.monotonic() < deadline_s, self.log
            time.sleep(0.2)

    def _sign_up(self):
        client = {"client_id": f"{self.url}/"}
        user = {"name": "Owner", "username": "owner", "password": "for-tests-only", "language": "en"}
        code = self.http.post("/api/onboarding/users", json=client | user).json()["auth_code"]
        issued = self.http.post("/auth/token", data=client | {"grant_type": "authorization_code", "code": code})
        self.token = issued.json()["access_token"]
        self.token = self.ask("auth/long_lived_access_token", client_name="gridkeel", lifespan=1)
        self.http.headers["Authorization"] = f"Bearer {self.token}"

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(120)
        finally:
            self.process.kill()

    def ask(self, command, **fields):
        with connect(f"ws://{LOOPBACK}:{self.port}/api/websocket", max_size=None, proxy=None) as line:
            line.recv()
            for message in ({"type": "auth", "access_token": self.token}, {"id": 1, "type": command} | fields):
                line.send(json.dumps(message))
                answer = json.loads(line.recv())
        assert answer["success"], answer
        return answer["result"]

    def call(self, service, entity=None, **data):
        body = data | ({"entity_id": entity} if entity else {})
        self.http.post(f"/api/services/{service.replace('.', '/')}", json=body).raise_for_status()

    def show(self, entity, state, **attributes):
        self.http.post(f"/api/states/{entity}", json={"state": state, "attributes": attributes}).raise_for_status()

    def state(self, entity, attribute=None):
        found = self.http.get(f"/api/states/{entity}").json()
        return found["attributes"].get(attribute) if attribute else found.get("state")

    def import_statistics(self, id, unit, starts_s, values):
        """Hourly means, or for an energy each hour's amount."""
        is_counter = unit.endswith("Wh") and "/" not in unit
        rows = [
            {"start": datetime.fromtimestamp(start_s, UTC).isoformat(), "sum" if is_counter else "mean": float(value)}
            for start_s, value in zip(starts_s, np.cumsum(values) if is_counter else values, strict=True)
        ]
        about = {"has_mean": not is_counter, "has_sum": is_counter, "name": None, "source": "recorder"}
        self.ask(
            "recorder/import_statistics", metadata=about | {"statistic_id": id, "unit_of_measurement": unit}, stats=rows
        )

    def wait_for_statistics(self, id):
        asked = {"start_time": "2000-01-01T00:00:00Z", "statistic_ids": [id], "period": "month"}
        self._wait(lambda: self.ask("recorder/statistics_during_period", **asked))


def synthetic_history(days=10):
    """Hours up to now of a house with PV, and a battery of 10 kWh and 3 kW on its own rule. Powers are in kW."""
    starts_s = (time.time() // HOUR_S - np.arange(24 * days, 0, -1)) * HOUR_S
    hour, random = starts_s // HOUR_S % 24, np.random.default_rng(1)
    load = 0.4 + 1.5 * (abs(hour - 18) < 3) + random.uniform(0, 0.4, len(hour))
    pv = (
        5
        * np.maximum(np.cos((hour - 11) / 3.5), 0)
        * (abs(hour - 11) < 6)
        * np.repeat(random.uniform(0.1, 1, days), 24)
    )
    stored_kwh, battery, soc = 5.0, [], []
    for net in load - pv:
        battery.append(np.clip(-net, max(-3, 1 - stored_kwh), min(3, 10 - stored_kwh)))
        soc.append((stored_kwh + battery[-1] / 2) / 10)
        stored_kwh += battery[-1]
    price = 0.25 + 0.15 * (abs(hour - 18) < 3) - 0.15 * (hour < 5)
    series = {"load": load, "pv": pv, "battery": np.array(battery), "soc": np.array(soc), "price": price}
    return series | {"starts_s": starts_s, "grid": load - pv + series["battery"]}


def furnish(home, past):
    """Loads the history, and sets up the Energy dashboard."""
    grid, battery = past["grid"], past["battery"]
    statistics = {
        "grid_import": ("kWh", np.maximum(grid, 0)),
        "grid_export": ("kWh", np.maximum(-grid, 0)),
        "solar_energy": ("Wh", 1000 * past["pv"]),
        "battery_in": ("kWh", np.maximum(battery, 0)),
        "battery_out": ("kWh", np.maximum(-battery, 0)),
        "grid_power": ("kW", grid),
        "solar_power": ("W", 1000 * past["pv"]),
        "battery_power": ("W", -1000 * battery),
        "house_power": ("W", 1000 * past["load"]),
        "battery_level": ("%", 100 * past["soc"]),
        "humidity": ("%", 50 + 5 * past["pv"]),
        "price": ("EUR/kWh", past["price"]),
    }
    for name, (unit, values) in statistics.items():
        hours = slice(None if "Wh" in unit else -48, None)  # importing is slow
        home.import_statistics(f"sensor.{name}", unit, past["starts_s"][hours], values[hours])
    home.wait_for_statistics("sensor.price")
    flow_from = [
        {"stat_energy_from": "sensor.grid_import", "entity_energy_price": "sensor.price", "number_energy_price": None}
    ]
    flow_to = [{"stat_energy_to": "sensor.grid_export", "number_energy_price": 0.05}]
    sources = [
        {"type": "grid", "flow_from": flow_from, "flow_to": flow_to, "cost_adjustment_day": 0},
        {"type": "solar", "stat_energy_from": "sensor.solar_energy"},
        {"type": "battery", "stat_energy_from": "sensor.battery_out", "stat_energy_to": "sensor.battery_in"},
    ]
    home.ask("energy/save_prefs", energy_sources=sources)
