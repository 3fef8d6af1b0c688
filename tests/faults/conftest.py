import pytest

from .world import simulation


@pytest.fixture
def simulated():
    with simulation():
        yield
