import re
import ssl
import subprocess

import httpx
import pytest
from live_rig import TOKEN, client, rigged, shop
from pytest import approx
from sites import EXAMPLES

import gridkeel
from gridkeel.live.runtime.gateway import ServiceGateway

pytestmark = pytest.mark.anyio
FROM_PAGE = {"X-Gridkeel": "1"}


async def test_every_route_but_the_health_check_needs_the_token_and_is_in_the_docs(rig):
    paths, page = (await rig.get("openapi.json"))["paths"], (EXAMPLES.parent / "docs" / "http-api.md").read_text()
    async with client(rig.address) as stranger:
        for path, methods in (paths | {"/api/v1/openapi.json": ["get"]}).items():
            assert re.sub(r"{(\w+)}", lambda name: name[1].upper(), path.removeprefix("/api/v1")) in page
            for method in methods:
                assert (await stranger.request(method, path)).status_code == (200 if path == "/healthz" else 401)


async def test_the_plan_has_the_command_lines_form_and_health_waits_for_it(rig):
    plan, offline = await rig.get("plan"), gridkeel.plan(gridkeel.load_site(shop()), "2024-06-03T00:00").to_json()
    assert offline.keys() <= plan.keys() and plan["expected_cost"] == approx(offline["expected_cost"])
    rig.service.planning.published = None
    assert (await rig.api.get(f"{rig.address}/healthz")).status_code == 503


async def test_a_browser_logs_in_and_only_the_dashboard_itself_can_change_things(rig):
    async with client(rig.address) as browser:
        assert (await browser.post("/login", json={"token": "é"}, headers=FROM_PAGE)).status_code == 401
        cookie = (await browser.post("/login", json={"token": TOKEN}, headers=FROM_PAGE)).headers["set-cookie"]
        assert "HttpOnly" in cookie and "SameSite=strict" in cookie and TOKEN not in cookie
        assert (await browser.get("/api/v1/status")).status_code == 200
        for headers in ({}, FROM_PAGE | {"Sec-Fetch-Site": "same-site"}):
            assert (await browser.post("/api/v1/pause", headers=headers)).status_code == 403
        assert not rig.service.controls.is_paused
        assert (await browser.post("/api/v1/pause", headers=FROM_PAGE)).status_code == 200
        await browser.post("/logout", headers=FROM_PAGE)
        edited = {"Cookie": cookie.partition(";")[0].replace("=1", "=2", 1)}
        for headers in ({}, edited):
            assert (await browser.get("/api/v1/status", headers=headers)).status_code == 401
    assert (await rig.get("log/actions"))["actions"][0]["by"] == "dashboard from 127.0.0.1"


async def test_wrong_tokens_and_large_bodies_are_limited(rig):
    assert (await rig.api.post("pause", content=b" " * 20_000)).status_code == 413
    async with client(rig.address, "mistyped") as stranger:
        statuses = [(await stranger.get("/metrics")).status_code for _ in range(60)]
    assert statuses[0] == 401 and 429 in statuses


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("battery/override", {"power_kw": 6, "duration": "1h"}, 422, "from -5 to 5"),
        ("battery/override", {"power_kw": 1}, 422, "duration: is missing"),
        ("battery/override", {"power_kw": 1, "duration": "2d"}, 422, "between 1s and 24h"),
        ("battery/override", [], 422, "JSON object"),
        ("batery/override", {"power_kw": 1, "duration": "1h"}, 404, "Did you mean 'battery'"),
        ("shop/override", {"power_kw": 1, "duration": "1h"}, 409, "takes no commands"),
        ("battery/target", {"by": "2024-06-02T00:00"}, 422, "after the site's clock"),
        ("battery/target", {"by": "soon"}, 422, "is not a time"),
    ],
)
async def test_a_bad_control_is_refused_with_the_reason(rig, path, body, status, words):
    reply = await rig.api.put(f"assets/{path}", json=body)
    assert (reply.status_code, words in reply.json()["error"]) == (status, True), reply.text
    assert not (await rig.get("log/actions"))["actions"]


async def test_metrics_keep_a_name_as_text(tmp_path):
    site = shop(assets={"battery": None, 'a"b\\': {"type": "pv", "measured_kw": 1}})
    async with rigged(tmp_path, site, http=True) as rig:
        lines = (await rig.api.get(f"{rig.address}/metrics")).text.splitlines()
    assert {"gridkeel_grid_kw 4.0", r'gridkeel_power_kw{asset="a\"b\\"} -1.0'} <= set(lines)


async def test_tls(tmp_path):
    make = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=site -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-out", "site.pem", "-keyout", "key.pem"], cwd=tmp_path, check=True)
    files = {"tls_certificate": str(tmp_path / "site.pem"), "tls_key": str(tmp_path / "key.pem")}
    async with rigged(tmp_path, shop(live={"http": files}), http=True) as rig:
        trust = ssl.create_default_context(cafile=tmp_path / "site.pem")
        async with httpx.AsyncClient(base_url=rig.address, verify=trust, timeout=60) as browser:
            reply = await browser.post("/login", json={"token": TOKEN}, headers=FROM_PAGE)
    assert rig.address.startswith("https://127.0.0.1:") and "Secure" in reply.headers["set-cookie"]


async def test_an_offer_is_approved_ordered_kept_across_a_kill_and_settled(tmp_path):
    async with rigged(tmp_path, http=True) as rig:
        offer = await rig.offered()
        assert (offer["status"], offer["limit_kw"], offer["revenue"]) == ("awaiting_approval", approx(0), approx(20))
        assert (await rig.api.post("offers/a/order")).status_code == 409
        await rig.api.post("offers/a/approve")
        for _ in range(2):
            assert (await rig.api.post("offers/a/order", json={"limit_kw": 1})).json()["status"] == "ordered"
        assert (await rig.api.post("offers/a/withdraw")).status_code == 409
    async with rigged(tmp_path, http=True) as rig:
        await rig.run(120)
        offer = (await rig.api.post("offers/a/settle", json={"paid": 18})).json()
        assert [offer[key] for key in ("status", "kept", "earned", "paid")] == ["settled", True, approx(19), 18]
        assert (await rig.get("status"))["total"]["costs"]["flexibility"] == approx(-19)


async def test_an_operator_that_has_refused_a_withdrawal_may_order(tmp_path):
    async with rigged(tmp_path, http=True) as rig:
        await rig.offered()
        for action in ("approve", "withdraw"):
            assert (await rig.api.post(f"offers/a/{action}")).is_success
        assert (await rig.api.post("offers/a/order")).status_code == 409
        ServiceGateway(rig.service).order("a", 1, 19)
        assert (await rig.get("offers/a"))["status"] == "ordered"


async def test_automatic_offers_go_out_if_they_pay_and_expire(tmp_path):
    async with rigged(tmp_path, shop(live={"offers": "automatic"}), http=True) as rig:
        assert (await rig.offered("a", expires="2024-06-03T00:10"))["status"] == "offered"
        assert (await rig.offered("b"))["status"] == "offered"
        assert (await rig.api.post("offers/b/order")).status_code == 200
        assert (await rig.api.post("offers/b/revoke")).json()["status"] == "revoked"
        await rig.run(15)
        assert (await rig.api.post("offers/a/order")).status_code == 409
        assert (await rig.get("offers/a"))["status"] == "expired"
        assert not rig.service.ledger.state.markets["flexibility"].orders


async def test_a_request_may_be_repeated_but_not_changed_past_or_off_the_steps(rig):
    asked = {"id": "a", "from": "2024-06-03T01:00", "to": "2024-06-03T02:00", "price_per_kw": 1}
    changes = [{}, {}, {"price_per_kw": 2}, {"id": "b", "from": "2024-06-02T01:00"}, {"to": "2024-06-03T02:10"}]
    statuses = [(await rig.api.post("offers", json=asked | change)).status_code for change in changes]
    assert (statuses, len((await rig.get("offers"))["offers"])) == ([202, 200, 409, 409, 422], 1)
