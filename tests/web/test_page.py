"""The page, in Chromium."""

import re
import signal

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.buildings import on_bacnet
from tests.live import program, until
from tests.risers import riser

TOKEN = "0123456789abcdef"
OPERABLE = (
    ('http: {listen: "', f'http: {{token: {TOKEN}, listen: "'),
    ("    plant:", "    commands: {allow: [setpoint, pump], setpoint: [6 m, 12 m]}\n    plant:"),
)

expect.set_options(timeout=60_000)


@pytest.fixture
def visit(lab):
    """Opens the page. At the end, no script has failed and nothing was asked of another server."""
    errors, requests, home = [], [], f"http://127.0.0.1:{lab.http}/"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))

        def visit(width, fragment="", **options):
            page = browser.new_page(viewport={"width": width, "height": 800}, **options)
            page.on("pageerror", lambda error: errors.append(error))
            page.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(home + fragment)
            expect(page.locator("#contact")).to_have_text("Live")
            return page

        yield visit
        browser.close()
    assert errors == []
    assert requests and [url for url in requests if not url.startswith(home)] == []


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_trip_and_a_lost_daemon_on_a_phone_and_a_desktop(lab, visit):
    demo = lab.demo()
    pages = phone, desktop = [visit(width, "#station=heating") for width in (360, 1280)]
    pumps = lab.state_when(lambda state: any(p["running"] for p in state["pumps"].values()), "heating")["pumps"]
    duty, standby = sorted(pumps, key=lambda name: not pumps[name]["running"])
    for page in pages:
        expect(page.get_by_role("group", name=duty)).to_contain_text("Running")
        expect(
            page.get_by_role("img", name=re.compile(r"The station is at [\d.]+ m³.h and [\d.]+ kPa"))
        ).to_be_visible()
        for line in ("#trends path.pressure", "#trends path.setpoint", "#trends path.flow", "#point path.setpoint"):
            expect(page.locator(line).first).to_have_attribute("d", re.compile("L"))

    phone.get_by_role("button", name=f"Trip {duty}").click()
    for page in pages:
        expect(page.locator("#alarms")).to_contain_text(duty)
        expect(page.get_by_role("group", name=duty)).to_contain_text("Unavailable")
        expect(page.get_by_role("group", name=standby)).to_contain_text("Running")
        expect(page.locator("#events")).to_contain_text(f"{standby} starts")
        assert fits(page)
    desktop.get_by_role("button", name="Acknowledge").click()
    expect(phone.locator("#alarms")).to_contain_text("acknowledged")

    # A daemon that hangs gives no error, only silence.
    demo.send_signal(signal.SIGSTOP)
    for page in pages:
        expect(page.get_by_role("alert")).to_contain_text("No contact with pumpctl since")
        expect(page.get_by_role("button", name="Reset trips")).to_be_disabled()
    demo.kill()
    demo.wait()
    lab.demo()
    for page in pages:
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(page.locator("#alarms")).to_be_empty()


def test_by_keyboard_in_us_units_with_a_token_and_names_as_text(lab, visit):
    name = "<img src=x onerror=alert(1)> & #1"
    site = lab.site("heating-loop", ("  heating:", f'  "{name}":'), ("p2:", '"<b>p2</b>":'), *OPERABLE)
    lab.plant(site)
    lab.daemon(site)
    page = visit(360, color_scheme="dark")
    expect(page.locator("#stations strong")).to_have_text(name)
    expect(page.get_by_role("group", name="<b>p2</b>")).to_be_visible()
    assert page.locator("main img, main b, #demo *, #operator *, .pump button").count() == 0
    assert page.locator("html").get_attribute("data-theme") == "dark"

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    def unlock(token):
        page.get_by_role("button", name="Unlock").first.press("Enter")
        page.keyboard.type(token + "\n")

    press("Tab", "ArrowDown", "Tab", "ArrowDown")
    assert page.locator("html").get_attribute("data-theme") == "light"
    expect(page.locator("#figures")).to_contain_text("gpm")
    expect(page.locator("#stations .reason")).to_contain_text("psi")
    assert "kPa" not in page.locator("main").inner_text()

    unlock("wrong")
    expect(page.get_by_role("dialog")).to_contain_text("That token is wrong")
    press("Escape")
    assert page.locator("#operator *").count() == 0
    unlock(TOKEN)
    page.get_by_label("Setpoint at full load").fill("14")
    press("Enter")
    assert "96.5 kPa" in until(lambda: lab.state()["overrides"])[0]["what"]
    expect(page.locator("#alarms")).to_contain_text("14.0\u00a0psi")
    # Updates leave the focus where it is.
    expect(page.get_by_label("Setpoint at full load")).to_be_focused()
    assert fits(page)

    # A speed that was typed and then hidden must not block, or be sent with, the next press of Hand.
    pump = page.get_by_role("group", name="p1")
    pump.get_by_role("button", name="Hand").click()
    pump.get_by_role("spinbutton").fill("120")
    pump.get_by_role("button", name="Auto").click()
    expect(pump.get_by_role("spinbutton")).to_be_hidden()
    pump.get_by_role("button", name="Hand").click()
    expect(pump.get_by_role("spinbutton")).to_have_value("")

    page.reload()
    expect(page.locator("#figures")).to_contain_text("gpm")


def test_of_many_valves_the_most_open_are_listed_and_the_rest_folded(lab, visit):
    site = lab.site("trim-and-respond", *riser(100), ("b57: {flow:", "b57: {load: 95 %, flow:"))
    lab.plant(site)
    lab.daemon(site)
    page = visit(360)
    expect(page.locator("#valves dt").first).to_contain_text("b57")
    expect(page.locator("#valves dt")).to_have_count(8)
    page.get_by_text("92 more").click()
    expect(page.locator("#valves dt")).to_have_count(100)
    assert fits(page)


def test_a_supervising_station_has_its_setpoints_and_no_pump_panels(lab, visit):
    # Its own setpoint is over the range, so that the first write comes at once.
    lab.demo(on_bacnet(lab.folder, ("190 kPa", "220 kPa"), lab=lab))
    pages = phone, desktop = visit(360, color_scheme="dark"), visit(1280)
    for page in pages:
        expect(page.locator("#stations")).to_contain_text("Supervising")
        expect(page.locator("#supervise")).to_contain_text(re.compile(r"own220\skPa.*written\d+\skPa.*to 200\skPa"))
        expect(page.locator("#figures")).to_contain_text("Most open valve")
        expect(page.locator("#valves")).to_contain_text("lobby")
        for line in ("pressure", "setpoint", "building", "extra", "power"):
            expect(page.locator(f"#trends path.{line}")).to_have_attribute("d", re.compile("L"))
        assert page.locator("#pump-card").is_hidden() and page.locator("#point-card").is_hidden()
        assert "unknown" not in page.locator("main").inner_text() and fits(page)

    desktop.get_by_label("Setpoint").fill("150")
    desktop.get_by_role("button", name="Set", exact=True).click()
    expect(phone.locator("#supervise")).to_contain_text(re.compile(r"written150\skPa"))
    phone.get_by_role("button", name="Override the setpoint").click()
    expect(desktop.locator("#stations")).to_contain_text("Standing by")
    expect(desktop.locator("#alarms")).to_contain_text("A higher priority holds the setpoint at 198 kPa")

    # A trial takes a week to give a figure, so one is put into the daemon's answers.
    def with_a_trial(route):
        live = route.fetch().json()
        trial = {"pairs_of_days": 7, "days_left": 14, "saving_pct": 31.5, "low_pct": 24.0, "high_pct": 39.0}
        live["state"]["supervise"]["trial"] = trial
        route.fulfill(json=live)

    desktop.route("**/page/live*", with_a_trial)
    expect(desktop.locator("#figures")).to_contain_text(re.compile(r"31.5 %24.0 to 39.0\s%"))
    expect(desktop.locator("#energy")).to_contain_text("Days left of the trial14")
    desktop.unroute_all(behavior="ignoreErrors")
