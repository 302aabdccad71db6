import pytest
from live_rig import rigged


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in ("GRIDKEEL_TOKEN", "JOURNAL_STREAM"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
async def rig(tmp_path):
    async with rigged(tmp_path, http=True) as rig:
        yield rig
