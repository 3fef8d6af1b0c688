import pytest
from threadpoolctl import threadpool_limits

from reliability.health import read_history, train
from tests.reliability.health import fleets


@pytest.fixture(scope="package", autouse=True)
def one_thread():
    """On small tables, the threads of BLAS and OpenMP only spin."""
    import sklearn.cluster  # noqa: F401  (loads the libraries to limit)

    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def history_of(tmp_path_factory):
    def read(text):
        path = tmp_path_factory.mktemp("history") / "history.csv"
        path.write_text(text)
        return read_history(path)

    return read


@pytest.fixture(scope="session")
def fleet(history_of):
    return history_of(fleets.changes(800))


@pytest.fixture(scope="session")
def model(fleet):
    return train(fleet, 0.02)
