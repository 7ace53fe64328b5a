import json
import re

import pytest
from playwright.sync_api import expect

from streamproc.testing.driving import START
from tests.farm import DAY, Farm, command
from tests.processes import cli


def test_the_report_draws_each_plugins_charts_and_says_why_results_are_bad(tmp_path, page):
    cli("simulate", "demo", "--duration", "1h", "--out", tmp_path)
    cli("replay", tmp_path / "site.yaml", tmp_path, "--out", tmp_path / "results.jsonl")
    made = cli("report", tmp_path / "results.jsonl", "--out", tmp_path / "report.html")
    assert made.returncode == 0 and "Traceback" not in made.stderr, made.stderr
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("header span")).to_have_text("1 Jan 2026, 00:00 to 1 Jan 2026, 01:00 UTC")
    for title in (
        "Dissipation rate",
        "structure function",
        "Data coverage",
        "Quality of results",
        "Energy lost",
        "by direction",
    ):
        expect(page.locator(".gtitle", has_text=title).first).to_be_visible()
    expect(page.get_by_text("Fewer valid samples than min_coverage").first).to_be_visible()


def test_an_unknown_plugin_is_drawn_names_stay_text_and_a_later_result_replaces_an_earlier(tmp_path, page):
    name = "</script><img src=x>"
    result = {
        "time": "2026-01-01T00:10:00Z",
        "site": name,
        "asset": name,
        "plugin": "odd",
        "window": 600,
        "labels": {},
    }
    lines = [
        json.dumps(result | {"quality": "good", "flags": [], "values": {"speed": x, "coverage": 1}})
        for x in (1, 2)
    ]
    (tmp_path / "results.jsonl").write_text("\n".join([*lines, lines[0][:50]]))
    assert (
        "cut short, and left out: 3"
        in cli("report", tmp_path / "results.jsonl", "--out", tmp_path / "report.html").stderr
    )
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("h1")).to_have_text(name)
    expect(page.locator(".gtitle").first).to_have_text("speed")
    assert page.evaluate("document.querySelector('.chart').data[0].y") == [2]


@pytest.fixture(scope="module")
def owners(tmp_path_factory):
    """Twenty days across a month's end. C makes 10 % less, D stands for two days, and A stops 96 times."""
    farm = Farm(
        tmp_path_factory.mktemp("owner"),
        20,
        start=START + 20 * DAY,
        given_curve=True,
        price=50,
        currency="EUR",
    )
    farm.power["C"] *= 0.9
    farm.stop("D", 5, 7)
    for hour in range(96):
        farm.stop("A", 1 + hour / 12, 1 + hour / 12 + 1 / 144)
    command("report", *farm.replay().sources, "--out", farm.folder / "report.html")
    return farm


def test_an_owner_can_check_the_sums_and_sees_the_largest_loser_first(owners, page):
    def table(title):
        rows = page.locator("section", has=page.get_by_role("heading", name=title)).locator("tr:has(td)")
        return {cells[0]: cells[1:] for cells in (row.locator("td").all_inner_texts() for row in rows.all())}

    page.goto((owners.folder / "report.html").as_uri())
    total = owners.totals()["farm"]
    expect(page.locator(".lead p").first).to_contain_text(
        f"The farm made {total['energy_produced'] / 1000:,.1f} MWh"
    )
    expect(page.locator(".lead p").first).to_contain_text(f"worth {total['money_lost']:,.0f} EUR")
    for title, first in ("By turbine", "D"), ("By month", "January 2026"):
        *parts, whole = (float(cells[0].replace(",", "")) for cells in table(title).values())
        assert (next(iter(table(title))), sum(parts)) == (first, pytest.approx(whole, abs=0.2))
    assert list(table("Measured power curves"))[-1] == "4. C"
    expect(page.get_by_text("no warranty test")).to_be_visible()
    expect(page.locator("li", has_text="D stood for")).to_have_count(1)
    expect(page.locator("li", has_text=re.compile(r'A had \d\d lesser events "stopped"'))).to_have_count(1)
    assert page.pdf().startswith(b"%PDF")
