"""System calls on files that lie on no ordinary filesystem."""

import os

from raidsim.support import filesystems, posix


def test_syncing_a_pipe_warns_and_returns(monkeypatch, caplog):
    monkeypatch.setattr(filesystems, "_warned", set())
    reading, writing = os.pipe()
    with open(reading, "rb"), open(writing, "wb"):
        posix.write_back(writing)
    assert "a filesystem cannot sync files" in caplog.text
