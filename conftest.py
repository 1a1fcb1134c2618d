import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The real data sets. Without them a test skips, except in CI, where it fails."""
    folder = os.environ.get("BAYESVINE_DATA")
    if folder and Path(folder).is_dir():
        return Path(folder).resolve()
    message = "set BAYESVINE_DATA to the folder that holds the real data sets"
    return pytest.fail(message) if os.environ.get("CI") else pytest.skip(message)
