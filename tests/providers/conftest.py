import time
from types import SimpleNamespace

import pytest
from mock_services import at, iso, mock_service

import gridkeel
from gridkeel.site.coverage import planning_step


@pytest.fixture(autouse=True)
def clock(tmp_path, monkeypatch):
    """The computer's clock, in hours from MIDNIGHT. Each test has a cache of its own, and a key."""
    clock = SimpleNamespace(hours=10.1)
    monkeypatch.setattr(time, "time", lambda: at(clock.hours))
    monkeypatch.setenv("GRIDKEEL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("THE_KEY", "open/sesame")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("GRIDKEEL_OFFLINE", raising=False)
    return clock


@pytest.fixture
def service():
    with mock_service() as mock:
        yield mock


@pytest.fixture
def site_with(service):
    """A site's keys, with a series from the mock service under a dotted key."""

    def build(key, step="1h", **series):
        site = {"timezone": "UTC", "step": step, "horizon": "4h", "tariff": {"import_price_per_kwh": 0.3}}
        site["assets"] = {"house": {"type": "load", "forecast_kw": 1}}
        if key.startswith("assets.roof"):
            site["assets"]["roof"] = {"type": "pv"}
        if "from_weather" in key:
            site["assets"]["roof"]["from_weather"] = {"peak_kw": 5, "latitude": 48.123456, "longitude": 8}
        block, (*path, last) = site, key.split(".")
        for name in path:
            block = block.setdefault(name, {})
        block[last] = {"base_url": service.url} | series
        return site

    return build


@pytest.fixture
def known(site_with):
    """What a plan made now, or at the hour `when`, knows of such a series between two hours."""

    def read(key, first, stop, when=None, **series):
        site = gridkeel.load_site(site_with(key, **series))
        step, timeline = planning_step(site, None if when is None else iso(when)), site.timeline
        span = timeline.span(timeline.step_holding(at(first)), timeline.step_holding(at(stop)))
        return site.archive.known_at(step).values(key, span).tolist()

    return read
