import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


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
