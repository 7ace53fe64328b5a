"""The wheel in a clean environment, outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from tests.processes import Process, fetch, free_port, wait_until


def sh(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(autouse=True)
def keep_bytecode(monkeypatch):
    """The install leaves it out, since most is never imported."""
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)


@pytest.fixture(scope="module")
def installed(tmp_path_factory, pytestconfig):
    folder, root = tmp_path_factory.mktemp("installed"), pytestconfig.rootpath
    sh(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--wheel-dir",
        folder,
        root,
        root / "plugins/example",
    )
    sh(sys.executable, "-m", "venv", "--without-pip", folder / "env")
    sh(
        sys.executable,
        "-m",
        "pip",
        "--python",
        folder / "env/bin/python",
        "install",
        "--no-compile",
        *folder.glob("*.whl"),
    )
    _share_kernels(root, next(folder.glob("env/lib/*/site-packages")))
    return folder


def _share_kernels(root, packages):
    """Copy what the other tests have compiled. Numba takes it only if the installed source is the same."""
    for source in (root / "streamproc", *root.glob("*/streamproc_*")):
        for kernel in source.glob("**/__pycache__/*.nb[ic]"):
            copy = packages / kernel.relative_to(source.parent)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(kernel, copy)


@pytest.mark.slow
def test_the_wheel_holds_the_three_packages_and_no_other(installed):
    names = zipfile.ZipFile(next(installed.glob("streamproc-*.whl"))).namelist()
    packages = {name.split("/")[0] for name in names if "dist-info" not in name}
    assert packages == {"streamproc", "streamproc_plugins", "streamproc_simulators"}
    assert not [name for name in names if "__pycache__" in name]


@pytest.mark.slow
def test_the_installed_demo_shows_epsilon_and_the_example_plugins_metric(installed, keep):
    address = f"127.0.0.1:{free_port()}"
    demo = Process(
        [installed / "env/bin/streamproc", "demo", "--http", address], installed / "demo.log", cwd=installed
    )
    keep(demo.start())
    wait_until(lambda: "Dissipation rate ε 0.0" in demo.log or demo.process.poll() is not None, 300)
    assert f"http://{address}/metrics" in demo.log
    metric = 'streamproc_gust_factor_gust_factor_ratio{asset="S1",site="demo"} 1.'
    wait_until(lambda: metric in fetch(f"http://{address}/metrics")[1], 300)
    assert fetch(f"http://{address}/page/plotly.min.js")[0] == 200
    assert demo.stop() == 0
    assert "Traceback" not in demo.log


FOUR_CALLS = """
import pathlib, sys
import polars as pl
import streamproc
from streamproc import physics

assert sys.prefix in streamproc.__file__
frame = pl.read_csv(next(pathlib.Path("run").glob("S1*.csv")))
replayed = pl.read_parquet("replayed.parquet")
epsilon = replayed.filter(plugin="dissipation")["epsilon"]
arrays = {name: frame[name].to_numpy() for name in frame.columns}
assert streamproc.process("run/site.yaml", {"S1": frame}).equals(replayed)
assert streamproc.process("run/site.yaml", {"S1": arrays}).equals(replayed)
processor = streamproc.Processor(streamproc.load_site("run/site.yaml"))
results = processor.push("S1", frame[:5000]) + processor.push("S1", frame[5000:]) + processor.finish()
assert [r.values["epsilon"] for r in results if r.plugin == "dissipation"] == epsilon.to_list()
sys.path.append(sys.argv[1])  # only now can pandas be found
import pandas

assert streamproc.process("run/site.yaml", {"S1": pandas.DataFrame(arrays)}).equals(replayed)
print(epsilon[-1], physics.dissipation_rate(*(arrays[name] for name in "uvw"), rate=20).epsilon)
"""


@pytest.mark.slow
def test_the_installed_library_gives_what_the_installed_replay_does(installed):
    command, python = installed / "env/bin/streamproc", installed / "env/bin/python"
    sh(command, "simulate", "sonic", "--duration", "10min", "--out", "run", cwd=installed)
    sh(command, "replay", "run/site.yaml", "run", "--out", "replayed.parquet", cwd=installed)
    printed = sh(python, "-I", "-c", FOUR_CALLS, sysconfig.get_path("purelib"), cwd=installed)
    replayed, called = map(float, printed.split())
    assert replayed == pytest.approx(0.02, rel=0.4) and called == pytest.approx(replayed, rel=0.02)


def test_a_kernel_is_renewed_with_its_file_and_runs_without_a_cache(tmp_path):
    def answer(number, **environment):
        (path := tmp_path / "example.py").write_text(
            f"from streamproc.plugin import kernel\n@kernel\ndef f(): return {number}\n"
        )
        os.utime(path, (0, 0))  # as in an image whose files all have one date
        code = "import example; print(example.f(), type(example.f._cache).__name__)"
        return sh(sys.executable, "-B", "-c", code, cwd=tmp_path, env=os.environ | environment).split()

    assert (answer(1), answer(2)) == (["1", "CheckedCache"], ["2", "CheckedCache"])
    (blocked := tmp_path / "blocked").touch()
    (tmp_path / "__pycache__").rename(tmp_path / "old")
    (tmp_path / "__pycache__").touch()
    nowhere = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked))
    assert answer(3, **nowhere) == ["3", "NullCache"]
