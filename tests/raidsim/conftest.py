import pytest

from raidsim import Array


@pytest.fixture
def array(tmp_path):
    """An empty RAID 6 on six directories."""
    return Array.create(tmp_path / "vault", "raid6", 6)
