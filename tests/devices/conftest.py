import pytest
from device_bench import LOOPBACK, OperatorGateway
from device_mqtt import Mosquitto
from device_openadr import serving_events


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", LOOPBACK)


@pytest.fixture
def gateway():
    return OperatorGateway()


@pytest.fixture
def mosquitto(tmp_path, monkeypatch):
    monkeypatch.setattr("gridkeel.live.devices.broker.RETRY_S", (0.05, 0.2))
    broker = Mosquitto(tmp_path)
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def operator(monkeypatch):
    from device_uftp import Operator

    operator = Operator()
    monkeypatch.setenv("UFTP_KEY", operator.site_private)
    operator.start()
    yield operator
    operator.stop()


@pytest.fixture
def vtn(monkeypatch):
    monkeypatch.setenv("VTN_SECRET", "open-sesame")
    with serving_events() as server:
        yield server
