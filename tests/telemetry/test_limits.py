"""Past a limit, a file or a day is set aside with the limit named. `benchmarks.refusals` gives the time and memory."""

import pytest

from benchmarks.refusals import EXCESSES, refusal


@pytest.mark.parametrize("name", EXCESSES)
def test_an_excess_is_refused_by_name(tmp_path, name):
    (path := tmp_path / "log").write_bytes(EXCESSES[name]())
    assert "limit of" in refusal(path)
