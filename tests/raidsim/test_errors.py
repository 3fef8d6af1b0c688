"""An error that is raised in another process reaches its caller as it was."""

import pickle

import pytest

from raidsim.errors import DataLoss, Forbidden, NotAuthentic, Unreachable
from raidsim.support.posix import ShortRead
from raidsim.support.walk import SourceChanged


def hung_disk():
    error = Unreachable("it has not answered for 30 s")
    error.filename = "/mnt/a"
    return error


@pytest.mark.parametrize(
    "error",
    [hung_disk(), Forbidden("denied"), NotAuthentic(), ShortRead(), SourceChanged(), DataLoss("lost", ["f"])],
    ids=lambda error: type(error).__name__,
)
def test_an_error_survives_pickling(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy)) == (type(error), str(error))
    for field in "errno", "filename", "lost":
        assert getattr(copy, field, None) == getattr(error, field, None)
