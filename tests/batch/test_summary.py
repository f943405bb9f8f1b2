from pathlib import Path

from lfpcore.batch.summary import Flag, Summary


def flag(cell_id, severity, evidence="So it seems."):
    return Flag("a", cell_id, "imbalance", severity, evidence, "Balance it.")


def test_a_flag_is_new_when_raised_or_worse_and_cleared_when_gone():
    summary = Summary(Path("w"))
    before = [flag("steady", "warning"), flag("worse", "warning"), flag("gone", "warning")]
    after = [flag("steady", "warning", "More."), flag("worse", "critical"), flag("new", "info")]
    summary.compare_flags([*before, flag("better", "critical")], [*after, flag("better", "warning")])
    assert [each.cell_id for each in summary.new_flags] == ["worse", "new"]
    assert [each.cell_id for each in summary.cleared_flags] == ["gone"]


def test_ids_stay_text_in_the_artifact():
    summary = Summary(Path("w"), new_flags=[flag("<b>x</b>|\n[y](z)", "info")])
    assert r"| a cell \<b\>x\</b\>\| \[y\](z) |" in summary.markdown()
