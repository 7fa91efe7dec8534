import pytest

import tgpe
from tgpe.analysis.fits.tables.reading import read_table

CLEAN = "temperature,escape_time,escaped\n0.5,1234.5,True\n0.45,600,False\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
COLUMNS = ("temperature", "escape_time", "escaped")


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        GERMAN.encode(),
        ("```csv\n" + CLEAN.replace("escaped\n", "escaped\n,s,\n") + "```").encode(),
        ("sep=;\n" + GERMAN.replace("1234", "1.234")).encode(),
        ("My temperature runs,,\n,,\n" + CLEAN.replace("True\n", "True\n\n,,\n")).encode(),
        CLEAN.replace("1234.5", '"1,234.5"').replace("600", "6E+02").encode(),
        CLEAN.replace("0.5", '"0,5"')
        .replace("0.45", '"0,45"')
        .replace("1234.5", '"1234,5"')
        .encode(),
        b" Temperature , Escape Time (s),ESCAPED,\n.5, 1234.5, yes,\n0.45, 600, 0,\n",
        b"# temperature  escape_time escaped\n 0.5   1234.5  1\n# a comment\n0.45 600 0",
        CLEAN.replace("True\n", "True\n" + CLEAN.splitlines()[0] + "\n").encode(),
    ],
)
def test_a_table_as_people_save_it(tmp_path, saved):
    path = tmp_path / "table.csv"
    path.write_bytes(saved)
    table = read_table(path, COLUMNS).rows
    assert tuple(table.columns) == COLUMNS
    assert table.to_numpy().tolist() == [[0.5, 1234.5, True], [0.45, 600, False]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("600", "soon"), "line 3: escape_time is 'soon'"),
        (CLEAN.replace("0.45", "#DIV/0!"), "line 3: temperature is '#DIV/0!'"),
        (CLEAN.replace("600", ""), "line 3: escape_time is empty"),
        (CLEAN.replace("600", "-1"), "line 3: escape_time is -1.0, but must be above 0"),
        (CLEAN.replace("False", "maybe"), "line 3: escaped is 'maybe'"),
        (CLEAN.replace(".", ","), "line 2 has more cells"),
        (GERMAN.replace("0,45", "0.45"), "mixes decimal marks"),
        ("temperature;escape_time\n1;1,234\n", "decimal comma or a thousands mark"),
        (CLEAN.replace("escape_time", "escape_tme"), "Is it 'escape_tme'"),
        ("", "no header"),
        ("temperature,escape_time\n", "no rows"),
        ("PK\3\4\0\0", "not a text file"),
    ],
)
def test_a_faulty_table_gets_its_cause(tmp_path, text, words):
    path = tmp_path / "table.csv"
    path.write_text(text)
    with pytest.raises(tgpe.FitError, match=words):
        tgpe.fit("arrhenius", path)
