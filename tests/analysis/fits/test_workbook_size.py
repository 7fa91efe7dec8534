import zipfile

import openpyxl
import pytest

import tgpe

ROWS = [("x", "y"), (1, 2.1), (2, 3.9), (3, 6.0)]


def slope(path):
    return tgpe.fit("a*x", path, x="x", y="y").parameters["a"].value


def test_a_stray_cell_is_named_before_the_sheet_is_read(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "stray.xlsx"
    for row in ROWS:
        book.active.append(row)
    book.active["BZ1048576"].number_format = "0.0"
    book.save(path)
    assert slope(path) == pytest.approx(27.9 / 14)
    book.active["BZ1048576"] = 1
    book.save(path)
    with pytest.raises(tgpe.FitError, match=r"a cell at BZ1048576.* as CSV\.$"):
        slope(path)


def test_repeated_cells_of_an_open_document_count(tmp_path):
    content = """<office:document-content><table:table>
        <table:table-row table:number-rows-repeated="1000000">
        <table:table-cell table:number-columns-repeated="52" office:value-type="float"/>
        </table:table-row></table:table></office:document-content>"""
    with zipfile.ZipFile(path := tmp_path / "repeated.ods", "w") as archive:
        archive.writestr("content.xml", content)
    with pytest.raises(tgpe.FitError, match="a cell at AZ1000000"):
        slope(path)
