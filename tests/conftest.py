import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def skip_or_fail(reason):
    """Continuous integration provides everything, so there a skip would hide a fault."""
    if os.environ.get("GELCA_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def samples():
    folder = Path(os.environ.get("GELCA_SAMPLES", ""))
    if not (folder / "met").is_dir():
        skip_or_fail("GELCA_SAMPLES does not name the folder of sample data")
    return folder


@pytest.fixture(scope="session")
def sample_catalog(samples):
    return Path(__file__).with_name("sample_catalog.yaml")
