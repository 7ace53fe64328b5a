"""An operator's everyday jobs, in a browser, at a site outside UTC."""

import re
import signal
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.farm import DAY, ZONE, Farm, command
from tests.processes import Mosquitto, Peer, Service, wait_until

TOKEN = "the-operators-token"
widths = pytest.mark.parametrize("width", [1280, 390])


def served(folder, farm, keep):
    broker = keep(Mosquitto(folder).start())
    settings = {"mqtt": {"url": broker.url}, "http": {"operator_token": TOKEN}}
    service = keep(Service(folder, farm.site | settings).start()).ready()
    service.farm, service.peer = farm, keep(Peer(broker.port))
    return service


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A is silent for three days, B curtailed and C stopped. D has its alarm, and E has just fallen short."""
    folder, parts = tmp_path_factory.mktemp("operator"), []
    farm = Farm(
        folder, 38, 6, time.time() // 600 * 600 - 38 * DAY, "ABCDEFGH", True, price=80, currency="AUD"
    )
    last = farm.during(38 - 1 / 144, 38)
    farm.kept["A"] = ~farm.during(35, 38)
    farm.more["B"]["power_setpoint"] = (limit := 2000 * ~last + 0.5 * farm.truth["B"] * last)
    farm.power["B"][last] = limit[last]
    farm.stop("C", 38 - 1 / 144, 38)
    farm.power["D"][farm.during(31, 38)] *= 0.85
    farm.power["E"][last] *= 0.7
    farm.stop("F", 34, 36)
    command("import", *farm.write(0, 34.5))
    try:
        service = served(folder, farm, lambda part: parts.append(part) or part)
        service.peer.send(farm.messages(34.5, 38))
        wait_until(lambda: len(service.peer.results()) >= 7 * 504)
        yield service
    finally:
        for part in reversed(parts):
            part.stop(signal.SIGKILL)


def visit(page, service, width, place=""):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"{service.url}/#{place}")


def local(service, day):
    return datetime.fromtimestamp(service.farm.start + day * DAY, ZoneInfo(ZONE))


def assert_all_is_in_view(page, width):
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    scrolls = "x => /auto|scroll/.test(getComputedStyle(x).overflow) && (x.scrollHeight > x.clientHeight + 1 || x.scrollWidth > x.clientWidth + 1)"  # noqa: E501
    assert page.evaluate(f"[...document.querySelectorAll('main *')].filter({scrolls}).length") == 0
    assert not re.search(r"\w_\w", page.locator("main").inner_text())


@widths
def test_all_that_is_wrong_is_listed_at_once_by_the_power_that_is_lost(service, page, width):
    visit(page, service, width)
    lines = page.locator("#open-events li")
    expect(lines).to_contain_text([re.compile(f"{name} ") for name in "CBEDA"])
    for place, words in enumerate([r"[kM]W.*since .*kWh so far", "curtailed", "no alarm yet.*provisional"]):
        expect(lines.nth(place)).to_contain_text(re.compile(words))
    expect(page.locator("#lost-title")).to_contain_text(re.compile(rf"today, \d+ {local(service, 38):%b}"))
    assert_all_is_in_view(page, width)


@widths
def test_a_day_has_its_date_its_silent_turbine_and_says_whose_cost_it_shows(service, page, width):
    visit(page, service, width)
    page.get_by_role("link", name="Day", exact=True).click()
    expect(page).to_have_url(re.compile(r"range=day&date=\d{4}-\d\d-\d\d$"))
    visit(page, service, width, f"range=day&date={local(service, 36):%Y-%m-%d}")
    expect(page.locator("#turbines tr", has=page.get_by_role("link", name="A", exact=True))).to_contain_text(
        re.compile(r"unknown.*24\.0")
    )
    expect(page.locator("#events li", has_text="F stood")).to_contain_text("cost is that of the whole event")
    page.get_by_role("link", name="Month").click()
    expect(page.locator("#period")).to_contain_text(f"{local(service, 36):%B %Y}")
    expect(page.locator("#findings")).to_contain_text(re.compile(r"The farm made .* worth [\d,]+ AUD"))
    assert_all_is_in_view(page, width)


@widths
def test_a_turbines_view_shows_why_its_alarm_rose(service, page, width):
    visit(page, service, width, "asset=D&range=year")
    chart = page.locator("#charts .chart").first
    expect(chart).to_contain_text(re.compile("neighbours.*onset", re.IGNORECASE | re.DOTALL))
    assert_all_is_in_view(page, width)


def test_an_unknown_asset_does_not_say_that_all_is_well(service, page):
    visit(page, service, 1280, "asset=Z")
    expect(page.get_by_role("alert")).to_contain_text('No asset "Z"')
    expect(page.get_by_text("Nothing is known to be wrong")).to_be_hidden()
    page.errors.clear()  # the refused requests


@widths
def test_an_operator_answers_an_event_and_takes_that_back(service, page, width):
    visit(page, service, width)
    line = page.locator("#open-events li", has_text="D has made")
    line.get_by_role("button", name="Answer").click()
    page.get_by_label("Text").fill(text := f"<img src=x> at {width}")
    for token in "wrong", TOKEN:
        page.get_by_label("Operator's token").fill(token)
        page.get_by_role("button", name="Save").click()
        if token != TOKEN:
            expect(page.locator("#note-error")).to_contain_text("not the operator's token")
    page.errors.clear()  # the refused request
    expect(line).to_contain_text(re.compile(f"Acknowledged.*{text}"))
    page.locator("#notes li", has_text=text).get_by_role("button", name="Withdraw").click()
    page.get_by_role("button", name="Save").click()
    expect(line).not_to_contain_text(text)


@widths
def test_old_or_absent_data_never_look_current(tmp_path, keep, page, width):
    farm = Farm(tmp_path, 1, start=time.time() // 600 * 600 - 31 * DAY, given_curve=True)
    visit(page, service := served(tmp_path, farm, keep), width)
    expect(page.get_by_role("alert")).to_contain_text("No data have come")
    service.peer.send(farm.messages(0, 1))
    expect(page.get_by_role("alert")).to_contain_text(re.compile("No current data.*30 days ago"))
    expect(page.locator("#assets tr").first).to_contain_text(re.compile(r"No current data.*30\sd ago"))
    assert not re.search("The farm makes|Nothing is known to be wrong", page.locator("main").inner_text())
    page.locator("#assets").get_by_role("link", name="A", exact=True).click()
    expect(page.locator("#summary")).to_contain_text("A sends old data")
    service.stop()
    page.evaluate("location.hash = 'asset=B'")
    expect(page.get_by_role("alert")).to_contain_text("connection to the service is lost")
    expect(page.get_by_text("A sends old data").first).to_be_hidden()
    page.errors.clear()  # the refused requests
