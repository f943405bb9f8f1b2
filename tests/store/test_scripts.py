import duckdb
import pytest

from lfpcore.errors import LfpcoreError
from lfpcore.store.scripts import Script, in_running_order, relations_read


@pytest.mark.parametrize(
    ("select", "expected"),
    [
        ("select * from a join b using (x), c", {"a", "b", "c"}),
        ("-- from a\nselect 'from b' as c from stored.d", set()),
        ("with a as (select * from b) select * from a", {"b"}),
        ("with a as (select * from a) select * from a", {"a"}),
        ("select (select max(x) from a) from b where x in (from c)", {"a", "b", "c"}),
    ],
)
def test_relations_read(select, expected):
    assert relations_read(duckdb.connect(), Script("own", "marts", select)) == expected


def test_scripts_run_after_what_they_read():
    scripts = [Script("a", "marts", "from b, c"), Script("b", "staging", "from c"), Script("c", "marts", "select 1")]
    assert [script.name for script in in_running_order(duckdb.connect(), scripts)] == ["c", "b", "a"]


def test_a_syntax_error_names_the_file():
    with pytest.raises(LfpcoreError, match=r"sql/marts/a\.sql"):
        relations_read(duckdb.connect(), Script("a", "marts", "selec 1"))
