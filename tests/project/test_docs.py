import json
import re
from pathlib import Path

import jsonschema
import pytest

from streamproc.core.messages import Message
from streamproc.plan import load_plan
from streamproc.sources.payloads import Decoder
from streamproc_simulators import Simulation
from tests.probes import plan_of
from tools import write_dashboards, write_reference

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def examples(kind):
    return [
        pytest.param(text, id=f"{page.stem}-{i}")
        for page in PAGES
        for i, text in enumerate(blocks(page, kind))
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem
)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    assert "assert " in code
    exec(compile(code, page, "exec"), {"__name__": "example"})


@pytest.mark.parametrize("text", examples("yaml site"))
def test_a_site_file_in_the_docs_is_valid(text, tmp_path):
    (tmp_path / "site.yaml").write_text(text)
    assert load_plan(tmp_path / "site.yaml").tasks


@pytest.mark.parametrize("text", examples("yaml scenario"))
def test_a_scenario_in_the_docs_runs(text, tmp_path):
    (tmp_path / "scenario.yaml").write_text(text)
    statistics = "climate:" in (tmp_path / "scenario.yaml").read_text()
    simulation = Simulation(tmp_path / "scenario.yaml", duration=1200 if statistics else 5)
    assets = simulation.site["assets"]
    silent = {asset["turbine"] for asset in assets.values() if "turbine" in asset}  # under a nacelle lidar
    assert {batch.asset for batch in simulation.batches()} == set(assets) - silent


@pytest.mark.parametrize("text", examples("json payload"))
def test_the_payloads_in_the_docs_decode(text):
    decoder = Decoder(plan_of({"S": {"kind": "sonic", "rate": 20}}, {}).site)
    assert all(decoder.decode([Message(0, "wind/t/S/data", line.encode())]) for line in text.splitlines())


@pytest.mark.parametrize("text", examples("json result"))
def test_the_result_in_the_docs_meets_the_schema(text):
    jsonschema.validate(json.loads(text), json.loads((ROOT / "docs/result.schema.json").read_text("utf-8")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor and not anchor.startswith("streamproc."):  # the manual's own build checks those of the API
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_reference_gives_every_key_a_meaning():
    tables = re.findall(r"\| Key \|.*\n.*\n((?:\|.*\n)+)", write_reference.files()["reference.md"])
    rows = "".join(tables).splitlines()
    assert len(rows) > 150
    assert [row for row in rows if row.endswith("|  |")] == []


def test_generated_files_are_up_to_date():
    for folder, files in (
        (write_reference.DOCS, write_reference.files()),
        (write_dashboards.FOLDER, write_dashboards.dashboards()),
    ):
        stale = [name for name, text in files.items() if (folder / name).read_text("utf-8") != text]
        assert not stale, "run `make docs`"


@pytest.mark.slow
def test_the_notebook_runs_and_its_words_agree_with_its_numbers(data, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    cells = json.loads((ROOT / "examples/la_haute_borne.ipynb").read_text("utf-8"))["cells"]
    names = {}
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), names)
    totals = names["ledger"].drop("asset").sum().row(0, named=True)
    assert totals.pop("energy_potential") == pytest.approx(sum(totals.values()))
    assert totals.pop("energy_produced") == pytest.approx(names["scada"]["P_avg"].clip(0).sum() / 6000, 1e-3)
    assert max(totals, key=totals.get) == "lost_iced" and len(names["iced"]) > 100
