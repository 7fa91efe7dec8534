"""How far a workbook's sheets reach, found before they are read.

The reader keeps a sheet as a full rectangle, so one stray cell in a file of 5 kB can cost
gigabytes. An .xls file is too small a format for that.
"""

import re
import zipfile
import zlib
from pathlib import Path
from xml.parsers import expat

from tgpe.analysis.errors import FitError

MOST_CELLS = 10_000_000  # in all sheets together
_MOST_UNPACKED = 500_000_000  # bytes
_ADDRESS = re.compile(r"([A-Za-z]{1,3})(\d+)")


def check_size(path: Path) -> None:
    """A file that cannot be looked into is left to the reader, which names its fault."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
                raise FitError(
                    f"{path} unpacks to over {_MOST_UNPACKED / 1e6:g} MB. Save only the sheet to "
                    "fit, as CSV."
                )
            reach = _Reach(path)
            for part in archive.infolist():
                if part.filename.lower().endswith(".xml"):
                    parser = expat.ParserCreate()
                    parser.StartElementHandler = reach.meet
                    with archive.open(part) as file:
                        parser.ParseFile(file)
    except FitError:  # it is a ValueError
        raise
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError, EOFError):
        return
    except (expat.ExpatError, ValueError) as cause:
        raise FitError(f"{path} is a damaged workbook: {cause}. Save it again.") from None


class _Reach:
    """It follows the XML of Excel and of OpenDocument. Empty cells cost nothing, however styled."""

    def __init__(self, path: Path) -> None:
        self._path, self._earlier = path, 0  # the cells of the sheets before
        self._row = self._column = self._height = self._width = 0

    def meet(self, tag: str, attributes: dict[str, str]) -> None:
        match tag.rpartition(":")[2]:
            case "sheetData" | "table":
                self._earlier += self._height * self._width
                self._row = self._height = self._width = 0
            case "row":
                self._row, self._column = int(attributes.get("r", self._row + 1)), 0
            case "c":
                self._column += 1
                if address := _ADDRESS.fullmatch(attributes.get("r", "")):
                    self._column, self._row = _column_number(address[1]), int(address[2])
            case "v" | "is":
                self._fill()
            case "table-row":
                self._row += int(attributes.get("table:number-rows-repeated", 1))
                self._column = 0
            case "table-cell" | "covered-table-cell":
                self._column += int(attributes.get("table:number-columns-repeated", 1))
                if "office:value-type" in attributes:
                    self._fill()

    def _fill(self) -> None:
        self._height, self._width = max(self._height, self._row), max(self._width, self._column)
        if self._earlier + self._height * self._width > MOST_CELLS:
            raise FitError(
                f"{self._path} has a cell at {_column_letters(self._column)}{self._row}, which "
                f"takes its sheets over the limit of {MOST_CELLS:,} cells. Delete that cell if it "
                "is a stray one, or save the table as CSV."
            )


def _column_number(letters: str) -> int:
    return sum((ord(one) - 64) * 26**place for place, one in enumerate(letters.upper()[::-1]))


def _column_letters(number: int) -> str:
    before, last = divmod(number - 1, 26)
    return _column_letters(before) + chr(65 + last) if number > 0 else ""
