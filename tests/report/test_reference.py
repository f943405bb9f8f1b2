from pathlib import Path

from lfpcore.report.reference import table_reference


def test_the_table_reference_is_current():
    written = (Path(__file__).parents[2] / "docs/tables.md").read_text(encoding="utf-8")
    assert written == table_reference(), "run: python -m lfpcore.report.reference > docs/tables.md"
