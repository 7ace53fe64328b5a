"""The demo, as a browser and as Prometheus see it."""

import json
import re
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests.processes import COMMAND, Process, Service, fetch, free_port, tool, wait_until

pytestmark = pytest.mark.slow
DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    address = f"127.0.0.1:{free_port()}"
    taken = socket.socket()
    with suppress(OSError):  # if something else has the broker's usual port, that will do as well
        taken.bind(("127.0.0.1", 1883))
        taken.listen()
    demo = Process([*COMMAND, "demo", "--http", address], tmp_path_factory.mktemp("demo") / "log").start()
    demo.url = f"http://{address}"
    try:
        wait_until(lambda: "streamproc_mann_fit_l_mm_meters{" in fetch(f"{demo.url}/metrics")[1], 300)
        yield demo
    finally:
        demo.stop(signal.SIGKILL)
        taken.close()


def test_the_page_updates_and_shows_each_assets_charts(demo, page):
    page.goto(demo.url)
    expect(page.locator("#wind")).to_contain_text(re.compile(r"Wind \d\.\d m/s from 2\d\d°"))
    first = page.locator("#clock").inner_text()
    for asset, title in (("T01", "Power curve"), ("S1", "structure function"), ("M1", "length scale")):
        page.locator("#assets").get_by_role("link", name=asset, exact=True).click()
        expect(page.locator("h1")).to_contain_text(asset)
        expect(page.locator("#details summary").first).to_be_visible()
        for part in page.locator("#details section > details > summary").all():
            part.click()
        expect(page.locator("main .gtitle", has_text=title).first).to_be_visible()
        expect(page.locator("#details code").first).to_be_hidden()
        page.get_by_text("All values").first.click()
        expect(page.locator("#details code").first).to_be_visible()
        page.go_back()
    expect(page.locator("#clock")).not_to_have_text(first, timeout=30_000)


@pytest.mark.parametrize("width", [1280, 390])
def test_an_instrument_opens_with_four_values_and_draws_no_chart_twice(demo, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    for asset, epsilon in ("S1", r"0\.0\d+ m²/s³"), ("M1", "needs the fast samples"), ("N1", "does not run"):
        page.goto(f"{demo.url}/#asset={asset}")
        words = [r"Wind.*\d m/s", r"Turbulence intensity.*\d %", f"ε.*{epsilon}", "Length scale"]
        expect(page.locator("#headlines > div")).to_contain_text([re.compile(text) for text in words])
        titles = page.locator(".gtitle:visible").all_text_contents()
        assert len(titles) == len(set(titles)) and not re.search(r"\w_\w", page.locator("main").inner_text())
        assert page.evaluate("document.documentElement.scrollHeight") < 3000


def test_the_first_screen_says_what_is_wrong_and_what_happened_overnight(demo, page):
    page.set_viewport_size({"width": 1280, "height": 800})
    page.goto(demo.url)
    for place, words in (
        ("#summary", r"The farm makes [\d.]+ MW, \d+ % of the [\d.]+ MW expected"),
        ("#open-events", r"T03 has made \d+ % less power than usual"),
        ("#open-events li:has-text('T04')", r"\d+ kW.*T04 has made less power than its like neighbours"),
        ("#events li:nth-child(1)", r"T02 stood for 1 h 2\d min"),
        ("#events li:nth-child(2)", r"T01 was curtailed for 1 h (29|30|31) min"),
        ("#causes", "Stops.*Curtailment.*Wakes"),
    ):
        expect(page.locator(place)).to_contain_text(re.compile(words))
        expect(page.locator(place)).to_be_in_viewport()
    assert not re.search(r"\w_\w", page.locator("main").inner_text())


@pytest.mark.parametrize("width", [1280, 375])
def test_a_turbines_past_has_an_address_that_can_be_shared(demo, page, width):
    page.set_viewport_size({"width": width, "height": 700})
    page.goto(f"{demo.url}/#range=week")
    expect(page.locator("#findings")).to_contain_text(re.compile("T02 lost most: 1.\\d+ MWh, all to stops"))
    page.locator("#turbines").get_by_role("link", name="T02").click()
    page.get_by_role("link", name="Year").click()
    assert "#asset=T02&range=year" in page.url
    page.reload()
    for title in "Power curve", "State over time", "Power and what the wind should give":
        expect(page.locator("#charts .gtitle", has_text=title)).to_be_visible()
    expect(page.locator("#events li")).to_have_count(1)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.goto(f"{demo.url}/#range=day&date=2020-01-01")
    expect(page.locator("#findings")).to_have_text("The history has nothing from this time.")


def test_promtool_accepts_the_metrics_of_every_plugin(demo):
    # promtool wants units spelt out, but this name has been released.
    text = fetch(f"{demo.url}/metrics")[1].replace("_deg_per_m", "_degrees_per_meter")
    checked = subprocess.run(
        [tool("promtool"), "check", "metrics"], input=text, capture_output=True, text=True
    )
    assert checked.returncode == 0, checked.stderr


def test_every_dashboard_query_returns_data_from_a_real_prometheus(demo, tmp_path, keep):
    settings = (DEPLOY / "prometheus/prometheus.yml").read_text().replace("15s", "1s")
    settings = settings.replace("streamproc:9470", demo.url[7:]).replace(
        "alerts.yml", str(DEPLOY / "prometheus/alerts.yml")
    )
    (tmp_path / "prometheus.yml").write_text(settings)
    address = f"127.0.0.1:{free_port()}"
    options = [
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}",
        f"--web.listen-address={address}",
    ]
    keep(Process([tool("prometheus"), *options], tmp_path / "log").start())
    queries = []
    for dashboard in (json.loads(path.read_text()) for path in (DEPLOY / "grafana/dashboards").iterdir()):
        queries += [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
        queries += re.findall(
            r"label_values\((.*), \w+\)", "\n".join(v["query"] for v in dashboard["templating"]["list"])
        )
    assert len(queries) > 30

    def answered(query):
        query = query.replace("$site", "demo").replace("$asset", ".*").replace("$__rate_interval", "30s")
        status, text = fetch(f"http://{address}/api/v1/query?{urlencode({'query': query})}")
        return status == 200 and json.loads(text)["data"]["result"]

    wait_until(lambda: answered("rate(streamproc_samples_total[30s])"))
    assert [query for query in queries if not answered(query)] == []


def test_the_demo_tells_its_story(demo, page):
    page.goto(demo.url)
    expect(page.locator("#wind")).to_contain_text(re.compile(r"from 2(6[7-9]|7[0-3])°"), timeout=120_000)
    expect(page.locator("#map .shapelayer path")).to_have_count(4, timeout=60_000)
    expect(page.locator("#map text", has_text=re.compile(r"T04 -[1-4]\d %"))).to_be_visible(timeout=90_000)


def test_a_hundred_turbines_fit_a_phone_names_stay_text_and_a_lost_connection_is_shown(tmp_path, keep, page):
    names = ["<b>bold<br>", *(f"T{i}" for i in range(99))]
    assets = {
        name: {"kind": "turbine", "x": i % 10 * 500, "y": i // 10 * 500} for i, name in enumerate(names)
    }
    site = {"site": "t", "mqtt": {"listen": "127.0.0.1:0"}, "assets": assets, "plugins": {"wind_stats": {}}}
    service = keep(Service(tmp_path, site).start()).ready()
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(service.url)
    expect(page.locator("#map .point")).to_have_count(100)
    expect(page.locator("#assets tr").first).to_contain_text("<b>bold<br>turbineNo current datano data yet")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.errors == []
    service.stop()
    expect(page.get_by_role("alert")).to_contain_text("connection to the service is lost")
    service.start().ready()
    expect(page.get_by_role("alert")).to_contain_text("No data have come")
    page.errors.clear()  # the refused requests
