import pytensor
import pytest


@pytest.fixture
def interpreted():
    """PyTensor without a compiler, for tests of a graph rather than of a backend."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield
