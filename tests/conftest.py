import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from browsing import Tab, chromium, find_chromium
from filelock import FileLock
from hypothesis import settings

pytest.register_assert_rewrite("visits", "inversion_visit")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_itemcollected(item):
    """Besides those that are marked, all tests that need the sample data or a browser are slow."""
    if {"samples", "browser", "examples"} & set(getattr(item, "fixturenames", ())):
        item.add_marker("slow")


def pytest_collection_finish():
    """Or each collection of garbage would look through all the libraries and all the tests."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Continuous integration provides everything, so there a skip would hide a fault."""
    report = yield
    if report.skipped and os.environ.get("GELCA_REQUIRE_ALL"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def samples():
    folder = os.environ.get("GELCA_SAMPLES")
    if not folder or not (Path(folder) / "met").is_dir():
        pytest.skip("GELCA_SAMPLES does not name the folder of sample data")
    return Path(folder)


@pytest.fixture(scope="session")
def sample_catalog(samples):
    return Path(__file__).with_name("sample_catalog.yaml")


@pytest.fixture(scope="session")
def examples(tmp_path_factory, worker_id):
    """The cache as Binder's build, or the app's first start, leaves it. One worker prepares it for all."""
    own_folder = tmp_path_factory.getbasetemp()
    done = (own_folder if worker_id == "master" else own_folder.parent) / "examples prepared"
    with FileLock(done.with_suffix(".lock")):
        if not done.exists():
            subprocess.run([sys.executable, "-m", "gelca_nb", "app", "--prepare-only"], check=True)
            done.touch()


@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        pytest.skip("Chromium is not on PATH")
    with chromium() as launched:
        yield launched


@pytest.fixture
def tab(browser):
    """Fails its test if the page logged an error, or asked for anything from outside."""
    opened = Tab(browser)
    yield opened
    opened.context.close()
    assert opened.faults == []
