import io
import zipfile

import openpyxl
import pytest
from pandas.testing import assert_frame_equal

from bayesvine.data import content


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_a_table_among_titles_and_notes(read, clean):
    table = [["date", *clean.columns], *clean.itertuples()]
    rows = [["Rain"], [], *([None, *row] for row in table), [], ["Source: a gauge"]]
    found = read(workbook(Notes=[["Version", 2]], Rain=rows))
    assert_frame_equal(found, clean, check_exact=True)


def test_stored_numbers_keep_their_value_beside_text(read):
    rows = [["a", "b"], [1.234, "2,5"], [-1e-300, 1 / 4], ["#N/A", 1]]
    assert read(workbook(S=rows), quiet=True).to_numpy().tolist() == [[1.234, 2.5], [-1e-300, 0.25]]


def test_two_sheets_with_tables(read):
    book = workbook(Old=[["a", "b"], [1, 2], [3, 4]], New=[["a", "b"], [5, 6], [7, 8]])
    with pytest.raises(ValueError, match="'Old', 'New' each hold a table; choose one with sheet="):
        read(book)
    assert read(book, sheet="new").iat[0, 0] == read(book, sheet=2).iat[0, 0] == 5
    with pytest.raises(ValueError, match="did you mean 'New'"):
        read(book, sheet="Neww")


def test_a_bad_cell_is_named_by_its_row(read):
    with pytest.raises(ValueError, match="row 4, column 'b'"):
        read(workbook(S=[[], ["a", "b"], [1, 2], [3, "four"]]))


def test_a_damaged_workbook(read):
    with pytest.raises(ValueError, match="workbook is damaged"):
        read(workbook(S=[[1, 2]])[:-100])


def test_a_zip_bomb_is_refused_unopened(read, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 2**20)
    stream = io.BytesIO(workbook(S=[[1, 2]]))
    with zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**21)
    with pytest.raises(ValueError, match="unpacked workbook is larger than the size limit"):
        read(stream.getvalue())
