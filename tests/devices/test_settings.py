"""What is wrong with a connection is said before anything is commanded."""

import socket
import ssl
import subprocess

import httpx
import jsonschema
import pytest
from device_bench import LOOPBACK, battery, free_port, load, site, trouble
from device_mqtt import program
from device_uftp import Operator
from sites import EXAMPLES

import gridkeel
from gridkeel.errors import InputError
from gridkeel.live.devices.connect import connect
from gridkeel.site.schema import site_schema

pytestmark = pytest.mark.anyio
MODBUS = {"type": "modbus", "host": LOOPBACK, "read": {"power_kw": {"address": 1}}}
MQTT = {"type": "mqtt", "read": {"power_kw": {"topic": "kw"}}}
CHARGER = {"type": "ocpp", "id": "CP1", "password_env": "CP1_PASSWORD"}


@pytest.mark.parametrize(
    ("device", "saying"),
    [
        ("sunspec", "device: needs a `type`"),
        ({"type": "sunspec_batery"}, "Did you mean 'sunspec_battery'?"),
        (MODBUS | {"host": "inverter:502"}, "The port has its own key"),
        (MODBUS | {"unit": 300}, "device.unit: must be less"),
        (MODBUS | {"read": {"power": {"address": 1}}}, "Did you mean 'power_kw'?"),
        (MODBUS | {"read": {"SoC": {"address": 1}}}, "Did you mean 'soc'?"),
        (MODBUS | {"read": {"soc": {"address": 1, "scale": 0}}}, "scale: cannot be 0"),
        (MODBUS | {"setpoint": {"address": 2}}, "device.hand_back: is missing"),
        (MODBUS | {"setpoint": {"address": 2, "table": "input"}, "hand_back": []}, "cannot be written"),
        (MODBUS | {"revert_after": "1s"}, "between 10s and 8h"),
        (MQTT | {"read": {"soc": {"topic": "house/+/soc"}}}, "without the wildcards"),
        (MQTT | {"setpoint": {"topic": "set", "payload": "{value}"}, "hand_back": []}, "must hold $value"),
        (CHARGER | {"password_env": "hunter2"}, "name of an environment variable"),
        (CHARGER | {"password": "hunter2"}, "Did you mean 'password_env'?"),
    ],
)
def test_a_wrong_device(device, saying):
    with pytest.raises(InputError) as raised:
        site(it=battery(device))
    assert saying in str(raised.value)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("live", "saying"),
    [
        ({"mqtt": {"password_env": "X"}}, "mqtt.username: is missing"),
        ({"openadr": {"url": "http://vtn.example"}}, "Use https"),
        ({"openadr": {"url": "https://me:hunter2@vtn.example"}}, "cannot hold a user"),
        ({"uftp": Operator().settings | {"operator_key": "abc"}}, "must be a public signing key"),
        ({"uftp": Operator().settings | {"domain": "My Site"}}, "like site.example"),
    ],
)
def test_a_wrong_connection(live, saying):
    with pytest.raises(InputError) as raised:
        site(live=live)
    assert saying in str(raised.value)
    assert "hunter2" not in str(raised.value)


async def refusal(one, gateway):
    with pytest.raises(InputError) as raised:
        async with connect(one, gateway):
            pass
    return str(raised.value)


async def test_what_cannot_be_opened(gateway, monkeypatch):
    monkeypatch.delenv("CP1_PASSWORD", raising=False)
    monkeypatch.setenv("UFTP_KEY", "short")
    mqtt = {"port": free_port(), "series": {"tariff.import_price": "prices"}}
    commanded = MODBUS | {"port": free_port(), "switch": {"address": 2}, "hand_back": []}
    assert "assets.it.device: needs a broker" in await refusal(site(it=load(MQTT)), gateway)
    assert "CP1_PASSWORD is not set" in await refusal(site(it=load(CHARGER)), gateway)
    assert "grid.device: must be a meter" in await refusal(site(commanded), gateway)
    assert "Did you mean 'tariff.import_price_per_kwh'?" in await refusal(site(live={"mqtt": mqtt}), gateway)
    assert "live.uftp: UFTP_KEY holds no signing key" in await refusal(
        site(live={"uftp": Operator().settings}), gateway
    )
    monkeypatch.setenv("CP1_PASSWORD", "open-sesame")
    assert "revert_after to 90s" in await refusal(site(live={"control_every": "30s"}, it=load(commanded)), gateway)
    assert "same connector" in await refusal(site(one=load(CHARGER), two=load(CHARGER)), gateway)
    with socket.create_server((LOOPBACK, 0)) as taken:
        live = {"ocpp": {"port": taken.getsockname()[1]}}
        assert "live.ocpp: cannot listen on 127.0.0.1" in await refusal(site(live=live, it=load(CHARGER)), gateway)
        live["ocpp"]["tls_certificate"] = "absent.pem"
        assert "cannot load its certificate" in await refusal(site(live=live, it=load(CHARGER)), gateway)


async def test_tls(gateway, mosquitto, tmp_path, monkeypatch):
    certificate, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    made = f"req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:{LOOPBACK}"
    subprocess.run(
        [program("openssl"), *made.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True
    )
    mosquitto.stop()
    mosquitto.start("allow_anonymous true", f"certfile {certificate}", f"keyfile {key}")
    operator, files = Operator(), {"tls_certificate": certificate, "tls_key": key}
    monkeypatch.setenv("UFTP_KEY", operator.site_private)
    monkeypatch.setenv("CP1_PASSWORD", "open-sesame")
    live = {"mqtt": mosquitto.settings | {"tls": True}, "uftp": operator.settings | files}
    live["ocpp"] = {"port": free_port()} | files
    async with connect(site(MQTT, live), gateway) as links:
        await trouble(links.equipment, "grid", "silent", "not trusted")
    live["mqtt"]["ca_file"] = certificate
    trusting = httpx.AsyncClient(verify=ssl.create_default_context(cafile=certificate), timeout=30)
    async with connect(site(MQTT, live, car=load(CHARGER)), gateway) as links, trusting:
        await trouble(links.equipment, "grid", "silent", "Nothing new has come")
        assert (await trusting.post(operator.site_url.replace("http", "https"))).status_code == 400
        assert (await trusting.get(f"https://{LOOPBACK}:{live['ocpp']['port']}/CP1")).status_code == 401


def test_the_example_plans_without_its_secrets_and_fits_the_schema():
    example = gridkeel.load_site(EXAMPLES / "devices" / "site.yaml", {"planning.method": "deterministic"})
    assert gridkeel.plan(example, "2026-06-01T12:00").to_json()["shortfalls"] == []
    schema, written = site_schema(), example.document.data
    jsonschema.validate(written, schema)
    written["grid"]["device"]["hots"] = "x"
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(written, schema)
