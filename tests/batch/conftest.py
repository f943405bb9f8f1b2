import pytest

from tests.batch.site import DAYS, Site


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path / "site")


@pytest.fixture(scope="session")
def clean(tmp_path_factory):
    """The tables of one run over all five days."""
    site = Site(tmp_path_factory.mktemp("clean")).deliver(*DAYS)
    assert site.run() == 0
    return site.tables()
