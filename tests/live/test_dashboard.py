"""The dashboard in Chromium, against a running service."""

import asyncio
import re
import threading
from concurrent.futures import Future

import pytest
from live_rig import DEVICE, TOKEN, rigged, shop
from playwright.sync_api import expect
from sites import battery

from gridkeel.live.runtime import loops

NAME = "<b>car</b>/1"
CAR = {"type": "vehicle", "capacity_kwh": 40, "max_charge_kw": 10, "device": DEVICE}
STORE = battery(initial_soc=0.5, charge_efficiency=0.85, device=DEVICE)
expect.set_options(timeout=60_000)


@pytest.fixture
def site(tmp_path, request):
    ready, stop = Future(), threading.Event()

    async def serve():
        described = shop(name="<i>Shop</i>", assets={NAME: CAR}, live={"control_every": "0.2s"})
        own = getattr(request, "param", None)
        async with rigged(tmp_path, **{"site": described} | (own or {}), http=True) as rig:
            await rig.run(30)
            if own is None:
                await rig.offered()
                rig.plant.reports[NAME] = {"plugged": 1, "soc": 0.5}
            loop = asyncio.create_task(loops.in_real_time(rig.service))
            ready.set_result(rig)
            await asyncio.to_thread(stop.wait)
            loop.cancel()

    (thread := threading.Thread(target=asyncio.run, args=[serve()])).start()
    yield ready.result(120)
    stop.set()
    thread.join()


def test_an_owner_logs_in_and_steers_by_keyboard_on_a_phone(browser, site):
    page = browser.new_page(viewport={"width": 360, "height": 740}, timezone_id="America/Denver")
    page.set_default_timeout(60_000)
    errors, addresses = [], []
    page.on("pageerror", errors.append)
    page.on("request", lambda request: addresses.append(request.url))

    def press(name):
        page.get_by_role("button", name=name, exact=True).first.press("Enter")

    page.goto(site.address)
    for token, outcome in (("wrong", "that is not the token."), (TOKEN, "<i>Shop</i>")):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_text(outcome)).to_be_visible()
    expect(page.locator("#clock")).to_have_text("Mon 3 Jun, 00:30")
    page.locator("#charts:has(svg)").press("ArrowLeft")
    page.keyboard.press("ArrowLeft")
    expect(page.get_by_text("Mon 3 Jun, 00:15, as measured")).to_be_visible()
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360

    press("Approve")
    expect(page.locator("#offers .pill")).to_have_text("Offered")
    press("Override")
    page.get_by_label("Power in kW").fill("-2")
    page.keyboard.press("Enter")
    expect(page.locator("#doing")).to_contain_text("battery discharges at 2.0 kW")
    press("Departure")
    page.get_by_label("Time, by").fill("2024-06-01T07:00")
    press("Apply")
    expect(page.locator("dialog .error")).to_contain_text("after the site's clock")
    page.get_by_label("Time, by").fill("2024-06-03T07:00")
    press("Apply")
    expect(page.get_by_text("100% by Mon 3 Jun, 07:00")).to_be_visible()
    press("Be full by")
    press("Apply")
    expect(page.get_by_text("100% by Mon 3 Jun, 08:00")).to_be_visible()
    press("Pause")
    expect(page.locator("#mode")).to_have_text("Paused")
    site.plant.faults["grid"] = "silent"
    expect(page.locator("#alerts")).to_contain_text("grid: silent")
    press("Log out")
    expect(page.get_by_label("Token")).to_be_focused()

    page.goto("about:blank")
    page.goto(f"{site.address}/#token={TOKEN}")
    expect(page.locator("#assets b").last).to_have_text(NAME)
    assert TOKEN not in page.url and not errors
    assert all(address.startswith(site.address) for address in addresses)


# At these prices it pays to keep the energy for later, but not to buy more with its losses.
SAVING = shop(planning={"scenarios": 3}, live={"control_every": "0.2s"}, assets={"battery": STORE})
SAVING["tariff"] = {"import_price_per_kwh": {"daily": {"00:00": 0.35, "02:00": 0.4}}}


def opened_page(browser, site):
    page = browser.new_page()
    page.set_default_timeout(60_000)
    page.goto(f"{site.address}/#token={TOKEN}")
    return page


@pytest.mark.parametrize("site", [{"site": SAVING}], indirect=True)
def test_the_words_follow_the_figures_within_one_plan(browser, site):
    page, plans = opened_page(browser, site), site.service.planning.count
    for site.plant.load_kw, words, figures in (
        (4, "battery rests at 50%.", "import gives 4.0 kW"),
        (-3, "battery charges at 3.0 kW, from the surplus.", "battery takes 3.0 kW"),
    ):
        expect(page.locator("#doing")).to_have_text(words)
        assert figures in page.locator("#flows svg").get_attribute("aria-label")
        assert re.fullmatch("A stored kWh is worth .* now.", page.locator("#reason").inner_text())
    assert site.service.planning.count == plans


@pytest.mark.parametrize("site", [{"site": shop(live={"control_every": "0.2s"}), "dry_run": True}], indirect=True)
def test_a_dry_run_shows_advice_and_no_savings_and_held_prices_can_be_discarded(browser, site):
    page = opened_page(browser, site)
    expect(page.locator("#doing")).to_contain_text("Advice: it should")
    expect(page.locator("#figures")).to_contain_text("Advice followed")
    assert "Saved" not in page.locator("#figures").inner_text()
    address = f"{site.address}/api/v1/series/tariff.import_price_per_kwh"
    page.request.put(address, data="310", headers={"Authorization": f"Bearer {TOKEN}"})
    expect(page.locator("#alerts")).to_contain_text("was sent 310")
    page.get_by_role("button", name="Discard them").click()
    expect(page.locator("#alerts")).to_be_hidden()
