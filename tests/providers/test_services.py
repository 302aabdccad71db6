"""Each service's stamps, units, signs and traps. The time is 10:06 UTC."""

import gzip
import json
from math import isnan, nan

import pytest
from mock_services import at, awattar, iso, open_meteo

import gridkeel

IMPORT, EXPORT = "tariff.import_price_per_kwh", "tariff.export_price_per_kwh"
PV, GHI = "assets.roof.forecast_kw", "assets.roof.from_weather.ghi_w_per_m2"
AIR = "assets.roof.from_weather.outdoor_c"
PLANE = {"latitude": 48, "longitude": 8, "peak_kw": 5}


def approx(values):
    return pytest.approx(values, nan_ok=True)


def test_open_meteo_stamps_radiation_at_the_end_and_temperature_at_the_instant(service, known):
    service.answer = open_meteo(lambda name, hour: {13: None, 16: -0.2}.get(hour, hour))
    assert known(GHI, 10, 12, provider="open_meteo") == [11, 12]
    assert known(GHI, 15, 16, provider="open_meteo") == [0]
    assert known(AIR, 10, 12, provider="open_meteo") == [10.5, 11.5]
    latest, past = service.heard  # which all the series share
    assert (latest.query["latitude"], latest.query["wind_speed_unit"]) == ("48.123456", "ms")
    assert "apikey" not in latest.query and "previous_day2" in past.query["hourly"]


def test_open_meteos_archive_is_replayed_by_lead_and_hindsight_only_runs_the_plant(service, known, site_with, clock):
    clock.hours = 24 * 30
    service.answer = open_meteo(lambda name, hour: 100 * int(name[-1]) if "previous" in name else 7)
    # At noon, yesterday's forecast is surely out only for the next 24 hours less 6 of delay.
    assert known(GHI, 0, 40, when=12, provider="open_meteo") == [100] * 30 + [200] * 10
    site = gridkeel.load_site(site_with(GHI, provider="open_meteo"))
    gridkeel.backtest(site, iso(0), iso(2), policies=["idle"])
    assert set(site.archive.actual(GHI, site.timeline.span(at(0) // 3600, at(2) // 3600))) == {7}
    assert all("start_date" in request.query for request in service.heard)


def met_norway(cloud):
    details = [{"air_temperature": hour, "cloud_area_fraction": cloud, "wind_speed": 4} for hour in (10, 11, 12, 18)]
    entries = [{"time": iso(each["air_temperature"]), "data": {"instant": {"details": each}}} for each in details]
    return {"properties": {"timeseries": entries}}


def test_met_norway_is_told_who_calls_and_is_asked_only_for_changes(service, known, clock):
    keys, modified = {"provider": "met_norway", "contact": "owner@example.org"}, "Mon, 03 Jun 2024 09:00:00 GMT"
    headers = {"Expires": "Mon, 03 Jun 2024 14:00:00 GMT", "Last-Modified": modified, "Content-Encoding": "gzip"}
    service.answer = 200, gzip.compress(json.dumps(met_norway(0)).encode()), headers
    assert known(AIR, 10, 15, **keys) == [10.5, 11.5, 12.5, 13.5, 14.5]
    assert service.heard[0].query == {"lat": "48.1235", "lon": "8.0"}
    assert service.heard[0].headers["User-Agent"].endswith(" owner@example.org")
    service.answer = 304, ""
    for clock.hours, calls in ((13.9, 1), (14.1, 2), (14.2, 2)):
        assert known(AIR, 14, 15, **keys) == [14.5]
        assert len(service.heard) == calls
    assert service.heard[1].headers["If-Modified-Since"] == modified


@pytest.mark.parametrize(("cloud", "share"), [(0, 1), (100, 0.25)])
def test_met_norways_irradiance_follows_from_the_cloud(service, known, cloud, share):
    service.answer = met_norway(cloud)
    # The sun stands 26° from the zenith: 1098 × cos z × exp(−0.059 / cos z) = 924.
    found = known(GHI, 11, 12, provider="met_norway", contact="owner@example.org")
    assert found == pytest.approx([924 * share], rel=0.01)


def test_solcast_stamps_the_end_and_gives_its_range(service, site_with):
    estimates = [{"pv_estimate": n, "pv_estimate10": n / 2, "pv_estimate90": 2 * n} for n in range(20)]
    ends = [iso(10.5 + n / 2, "%Y-%m-%dT%H:%M:%S.0000000Z") for n in range(20)]
    entries = [{"period_end": end, "period": "PT30M"} | each for end, each in zip(ends, estimates, strict=True)]
    service.answer = {"forecasts": entries}
    keys = site_with(PV, provider="solcast", site="ab-12", key_env="THE_KEY")
    keys["assets"]["roof"]["forecast_kw"] = dict.fromkeys(("p10", "p50", "p90"), keys["assets"]["roof"]["forecast_kw"])
    gridkeel.plan(site := gridkeel.load_site(keys))
    span = site.timeline.span(at(10) // 3600, at(12) // 3600)
    found = [site.archive.actual(f"{PV}.{name}", span).tolist() for name in ("p10", "p50", "p90")]
    assert found == [[0.25, 1.25], [0.5, 2.5], [1, 5]]
    assert [(each.path, each.query["api_key"]) for each in service.heard] == [
        ("/rooftop_sites/ab-12/forecasts", "open/sesame")
    ]


@pytest.mark.parametrize(
    ("keys", "body", "next_hour"),
    [
        ({"provider": "solcast", "site": "a"}, {"response_status": {"error_code": "TooManyRequests"}}, 24),
        ({"provider": "solcast", "site": "a"}, "", 10.35),
        ({"provider": "forecast_solar"} | PLANE, {"message": {"ratelimit": {"retry-at": iso(12)}}}, 12),
    ],
)
def test_a_service_that_says_when_to_come_back_is_left_until_then(service, known, clock, keys, body, next_hour):
    service.answer = 429, body
    for clock.hours, calls in ((10.1, 1), (next_hour - 0.02, 1), (next_hour + 0.02, 2)):
        known(PV, 10, 11, key_env="THE_KEY", **keys)
        assert len(service.heard) == calls


def test_forecast_solar_keeps_the_energy_of_uneven_steps_and_fills_the_night(service, known):
    energy_wh = {4.2: 0, 10: 9000, 11: 3000, 12: 4000, 12.5: 500, 28.5: 0, 29: 100}
    service.answer = {"result": {"watt_hours_period": {iso(hour): wh for hour, wh in energy_wh.items()}}}
    found = known(PV, 10, 31, provider="forecast_solar", azimuth_deg=90, key_env="THE_KEY", **PLANE)
    assert found == approx([3, 4, 0.5, *[0] * 15, 0.1, 0, 0])
    assert service.heard[0].path == "/open%2Fsesame/estimate/48/8/30/-90/5"


def test_pvgis_lays_a_past_year_on_the_year_that_is_asked_for(service, known):
    def answer(request):
        hours = [f"2023{iso(hour, '%m%d:%H')}10" for hour in range(-24 * 125, 48)]
        hourly = [{"time": each, "P": 100.0 * int(each[9:11]), "T2m": 9} for each in hours]
        return {"outputs": {"hourly": hourly}}

    service.answer = answer
    key = "assets.roof.measured_kw"
    assert known(key, -16, -12, when=-14, provider="pvgis", **PLANE) == approx([0.8, 0.9, nan, nan])
    assert [service.heard[0].query[name] for name in ("startyear", "endyear", "aspect")] == ["2023", "2023", "0.0"]


def entsoe(*periods, curve="A03"):
    """Each period is its first hour, its last, its minutes, and prices by position."""
    series = [
        f"<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><curveType>{curve}</curveType><Period><timeInterval>"
        f"<start>{iso(first, '%Y-%m-%dT%H:%MZ')}</start><end>{iso(stop, '%Y-%m-%dT%H:%MZ')}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>"
        + "".join(f"<Point><position>{n}</position><price.amount>{x}</price.amount></Point>" for n, x in prices.items())
        + "</Period></TimeSeries>"
        for first, stop, minutes, prices in periods
    ]
    return (
        f'<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16">{"".join(series)}</Publication_MarketDocument>'
    )


def acknowledgement(text):
    reason = f"<Reason><code>999</code><text>{text}</text></Reason>"
    return f'<Acknowledgement_MarketDocument xmlns="urn:iec62325.351:ack">{reason}</Acknowledgement_MarketDocument>'


ENTSOE = {"provider": "entsoe", "zone": "DE-LU", "key_env": "THE_KEY"}


def test_entsoe_carries_a_repeated_price_forward_and_takes_the_finer_resolution(service, known):
    service.answer = entsoe((10, 12, 60, {1: 999, 2: 70}), (10, 11, 15, {3: -20, 1: 10}))
    assert known(IMPORT, 10, 12, step="15min", add=0.1, **ENTSOE) == approx([0.11, 0.11, 0.08, 0.08, *[0.17] * 4])
    asked = service.heard[0].query
    assert (asked["in_Domain"], asked["periodStart"], asked["periodEnd"]) == (
        "10Y1001A1001A82H",
        "202406012200",
        "202406042200",
    )
    assert asked["classificationSequence_AttributeInstanceComponent.position"] == "1"


def test_entsoe_is_paged(service, known):
    hours = range(-130, 20)
    service.answer = lambda request: entsoe(
        *[(hour, hour + 1, 60, {1: hour}) for hour in hours[int(request.query["offset"]) :][:100]]
    )
    assert known(IMPORT, -130, 20, **ENTSOE) == approx([hour / 1000 for hour in hours])


@pytest.mark.parametrize("status", [200, 400])
def test_entsoe_tells_no_data_from_a_refusal_under_any_status(service, known, clock, status):
    service.answer = status, acknowledgement("No matching data found for Data item")
    assert isnan(known(IMPORT, 10, 11, **ENTSOE)[0])
    service.answer, clock.hours = (status, acknowledgement("Token open/sesame is not valid")), 11
    with pytest.raises(gridkeel.InputError, match="ENTSO-E says: Token … is not valid"):
        known(IMPORT, 10, 11, **ENTSOE)


def test_energy_charts_changes_its_step_and_shows_its_licence(service, known, site_with):
    hours, keys = [8, 9, 10, 11, 11.25, 11.5, 11.75], {"provider": "energy_charts", "zone": "NL"}
    reply = {"unix_seconds": [at(hour) for hour in hours], "price": [1, 2, 3, 4, 8, 8, 4], "unit": "No Unit"}
    service.answer = lambda request: (
        reply | {"license_info": "for private use"} if request.query["start"] == "2024-06-01" else (404, "none")
    )
    assert known(IMPORT, 9, 13, **keys) == approx([0.002, 0.003, 0.006, nan])
    assert (
        "Prices from Energy-Charts: for private use"
        in gridkeel.plan(gridkeel.load_site(site_with(IMPORT, **keys))).notes
    )


def test_awattars_past_prices_become_known_when_they_came_out(service, known, clock):
    service.answer, clock.hours, keys = awattar(), 24 * 30, {"provider": "awattar", "country": "AT"}
    assert known(IMPORT, 21, 23, when=11, **keys) == approx([0.121, nan])  # 13:00 in Vienna, whose day ends at 22:00
    assert known(IMPORT, 21, 23, when=12, formula="2 * x", **keys) == approx([0.242, 0.244])


def tibber(*homes):
    today = [
        {"startsAt": iso(12 + n / 4, "%Y-%m-%dT%H:%M:00.000+02:00"), "total": n, "energy": -n, "currency": "NOK"}
        for n in range(8)
    ]
    contract = {"priceInfo": {"today": today, "tomorrow": []}}
    listed = [
        {"id": "cabin", "currentSubscription": None},
        *({"id": id, "currentSubscription": contract} for id in homes),
    ]
    return {"data": {"viewer": {"homes": listed}}}


def test_tibber_gives_the_total_for_import_and_the_energy_for_export(service, known, site_with):
    service.answer, keys = tibber("flat"), {"provider": "tibber", "key_env": "THE_KEY"}
    assert known(IMPORT, 10, 12, **keys) == [1.5, 5.5]
    assert known(EXPORT, 10, 12, **keys) == [-1.5, -5.5]
    (request,) = service.heard
    assert request.headers["Authorization"] == "Bearer open/sesame" and b"QUARTER_HOURLY" in request.body
    assert "is in NOK, but the site is in EUR" in str(
        gridkeel.plan(gridkeel.load_site(site_with(IMPORT, **keys))).notes
    )


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        (tibber("flat", "house"), "needs `home` set to one of flat, house"),
        (tibber(), "knows no home with a contract"),
        ({"errors": [{"extensions": {"code": "UNAUTHENTICATED"}}], "data": None}, "refuses the key in THE_KEY"),
    ],
)
def test_tibbers_errors_come_under_status_200(service, known, reply, said):
    service.answer = reply
    with pytest.raises(gridkeel.InputError, match=said):
        known(IMPORT, 10, 12, provider="tibber", key_env="THE_KEY")


def test_octopus_is_paged_from_the_newest_and_only_at_its_own_address(service, known):
    def rate(first, stop, pence, method=None):
        period = {"valid_from": iso(first), "valid_to": stop and iso(stop)}
        return period | {"value_exc_vat": pence, "value_inc_vat": 1.05 * pence, "payment_method": method}

    newest = [rate(11, None, 40, "DIRECT_DEBIT"), rate(11, None, 50, "NON_DIRECT_DEBIT"), rate(10.5, 11, 30)]
    service.answer = lambda request: (
        {"next": None, "results": [rate(10, 10.5, 10)]}
        if "page" in request.query
        else {"next": f"{service.url}/elsewhere?page=2", "results": newest}
    )
    found = known(IMPORT, 10, 13, provider="octopus", product="AGILE-24-10-01", region="C")
    assert found == approx([0.21, 0.42, 0.42])
    path = "/v1/products/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-C/standard-unit-rates/"
    assert {request.path for request in service.heard} == {path}


def test_amber_negates_export_and_its_actual_prices_replace_its_forecasts(service, known, clock):
    def answer(request):
        if request.path == "/v1/sites":
            return [{"id": "old", "status": "closed"}, {"id": "home", "status": "active"}]
        return [
            {"channelType": channel, "duration": 30, "startTime": iso(end - 0.4997), "endTime": iso(end), "perKwh": x}
            for end in ((10.5, 11) if request.path == "/v1/sites/home/prices/current" else ())
            for channel, x in (("feedIn", -5), ("general", 20 if clock.hours < end else 90))
        ]

    service.answer, keys = answer, {"provider": "amber", "key_env": "THE_KEY"}
    assert known(IMPORT, 10, 11, **keys) == approx([0.2])
    assert known(EXPORT, 10, 11, **keys) == approx([0.05])
    clock.hours = 11.1
    assert known(IMPORT, 10, 11, **keys) == approx([0.9])
