import pytest

from tests.support.archives import InPostgres, InSqlite


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.postgres)])
def place(request, tmp_path):
    """An empty database of each kind, for an archive."""
    if request.param == "sqlite":
        return InSqlite(tmp_path / "archive.db")
    return InPostgres(request.getfixturevalue("postgres"))


@pytest.fixture
def archive(place):
    with place.opened() as archive:
        yield archive
