import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lfpcore.report.files import PAGE_NAME, page_name, replacing


@settings(derandomize=True)
@given(st.text(max_size=300))
def test_any_id_has_a_plain_file_name_of_its_own(pack_id):
    name = page_name(pack_id)
    assert PAGE_NAME.fullmatch(name)
    assert len(name) < 64
    assert pack_id.swapcase() == pack_id or page_name(pack_id.swapcase()) != name


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "page").write_text("old")
    with pytest.raises(OSError, match="disk full"), replacing(tmp_path / "page") as pending:
        pending.write_text("half")
        raise OSError("disk full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
