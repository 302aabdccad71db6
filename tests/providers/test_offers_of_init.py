"""What `gridkeel init` offers."""

import re

import pytest
from sites import EXAMPLES

import gridkeel
from gridkeel.site.fetching import provided
from gridkeel.site.starter.providers import _BIDDING_ZONES
from gridkeel.site.yaml_text import parse_yaml


@pytest.mark.parametrize(
    ("zone", "names"),
    [
        ("Europe/Berlin", ["energy_charts", "entsoe", "awattar", "tibber"]),
        ("Europe/Rome", ["entsoe"]),
        ("Europe/London", ["octopus"]),
        ("Australia/Sydney", ["amber"]),
        ("Asia/Tokyo", []),
    ],
)
def test_each_offer_of_prices_is_a_comment_that_loads(cli, tmp_path, zone, names):
    cli("init", "--timezone", zone, "--out", path := tmp_path / "site.yaml")
    assert not provided(gridkeel.load_site(path))
    offers = [parse_yaml(line, "offer")[0] for line in re.findall(r"# import_price_per_kwh: (.*)", path.read_text())]
    assert [offer["provider"] for offer in offers] == names
    for offer in offers:
        assert provided(gridkeel.load_site(path, {"tariff.import_price_per_kwh": offer}))


def test_the_weather_is_offered_once_the_place_is_known(cli, tmp_path):
    command = "init", EXAMPLES / "demo" / "synthetic.csv", "--force", "--out", (path := tmp_path / "site.yaml")
    assert "--place LAT,LON" in cli(*command).out and "open_meteo" not in path.read_text()
    assert "is no place" in cli(*command, "--place", "95,8").err
    cli(*command, "--place", "-33.9,151.2")
    path.write_text(path.read_text().replace("# drivers", "drivers"))
    forms = {key: form for key, (_, form) in provided(gridkeel.load_site(path)).items()}
    assert (forms["assets.roof.drivers.0"].variable, forms["assets.roof.drivers.0"].service.latitude) == ("ghi", -33.9)


def test_every_bidding_zone_that_is_offered_is_known():
    from gridkeel.providers.services.entsoe import ZONES

    assert set(" ".join(_BIDDING_ZONES.values()).split()) == set(ZONES)
