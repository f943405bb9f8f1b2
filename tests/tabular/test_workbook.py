import xlsxwriter

from tests.telemetry.samples import assert_holds, counts, read, small


def test_a_log_over_two_sheets_among_others(tmp_path):
    frame = small()
    with xlsxwriter.Workbook(
        tmp_path / "log.xlsx", {"remove_timezone": True, "default_date_format": "d/m/yy h:mm"}
    ) as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Operator", "Channel"])
        book.add_worksheet("Results").write_row(0, 0, ["Cycle", "Voltage (V)"])
        for part in (frame[:3], frame[3:]):
            sheet = book.add_worksheet()
            sheet.write(0, 0, "Rack export")
            for number, row in enumerate([part.columns, *part.rows()]):
                sheet.write_row(2 + number, 1, row)
    pack = read(tmp_path / "log.xlsx")
    assert_holds(pack.log, frame)
    assert (pack.log.pack_id, counts(pack)) == ("007", {"skipped_table": 1})
