import json
import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real measurements."""
    folder = os.environ.get("STREAMPROC_TEST_DATA")
    if not folder:
        pytest.skip("set STREAMPROC_TEST_DATA to the folder of real measurements")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def reference(data):
    """Tables of values computed by quadrature, each as a list of rows."""
    tables = json.loads((data.parent / "reference_values.json").read_text())
    return {name: table["rows"] for name, table in tables.items()}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI everything is installed, so a skip hides a fault."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture
def keep():
    """Takes a process, client or link, and stops it when the test ends."""
    kept = []
    yield lambda part: kept.append(part) or part
    for part in reversed(kept):
        part.stop(signal.SIGKILL)
