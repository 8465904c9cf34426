"""Excel workbooks. Calamine reads the values. What it passes over is taken from the sheet's XML."""

from functools import cache
from typing import IO, Any
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from .grid import Grid, Uncomputed, listed, listed_names, quoted, typed
from .limits import check_cells, reserve
from .numerals import is_number
from .table import TableError

# A stored 0, and how it reads in a cell that is formatted as a time.
_ZEROS = ("0", "00:00:00")
_TRUE = ("1", "true")

_Place = tuple[int, int]


def read_workbook(file: IO[bytes], archive: ZipFile, grid: Grid, name: str | None) -> None:
    reserve(4 * sum(member.file_size for member in archive.infolist()))
    from python_calamine import CalamineWorkbook

    file.seek(0)
    book, parts = CalamineWorkbook.from_filelike(file), _worksheets(archive)
    titles = [title for title in parts if not name or title.strip().casefold() == name.strip().casefold()]
    if not titles:
        raise TableError(f"--sheet: {grid.source} has no sheet {name!r}, only {listed_names(parts)}")
    sheet = _only_sheet([_Sheet(book, archive, title, parts[title], grid.source) for title in titles], grid)
    grid.source += f", sheet {quoted(sheet.title)}" if len(parts) > 1 else ""
    _mark_uncomputed(sheet, archive, grid)
    rows = sheet.rows
    for (top, left), (bottom, _) in sheet.merged:
        # A cell merged downwards, as an instance's name often is, belongs to each of its rows.
        for cells in filter(any, rows[top + 1 : bottom + 1] if left < sheet.width else ()):
            cells[left] = rows[top][left] or cells[left]
    grid.extend(range(1, len(rows) + 1), rows)
    hidden = [f"row {number}" for number in grid.numbers if number - 1 in sheet.hidden_rows]
    used = [at for at, cells in enumerate(grid.columns) if at in sheet.hidden_columns and any(cells)]
    hidden += [f"column {_letters(at)}" for at in used]
    hidden += [f"cell {_letters(column)}{row + 1}" for row, column in sheet.masked if rows[row][column]]
    if hidden := hidden if sheet.visible else ["the whole sheet"]:
        fix = "To leave them out, delete them, or pick with --columns and --where"
        grid.warn(f"hidden cells were read like any other: {listed(hidden, len(hidden))}. {fix}")


def _read(archive: ZipFile, path: str) -> bytes:
    ending = "/" + path.casefold().lstrip("./")
    names = (name for name in archive.namelist() if f"/{name}".casefold().replace("\\", "/").endswith(ending))
    return next(map(archive.read, names), b"<none/>")


def _find(archive: ZipFile, path: str, pattern: str) -> list[ElementTree.Element]:
    """In any namespace, since Excel's strict format has its own."""
    return ElementTree.fromstring(_read(archive, path)).findall("{*}" + pattern)


def _worksheets(archive: ZipFile) -> dict[str, tuple[str, bool]]:
    """By title: the path of each, and whether it is visible."""
    links = [link.attrib for link in _find(archive, "workbook.xml.rels", "Relationship")]
    paths = {link["Id"]: link["Target"] for link in links if link["Type"].endswith("/worksheet")}
    sheets = {
        sheet.attrib["name"]: (paths[link], sheet.get("state", "visible") == "visible")
        for sheet in _find(archive, "workbook.xml", "sheets/*")
        for key, link in sheet.items()
        if key.endswith("}id") and link in paths
    }
    if not sheets:
        raise ValueError("it has no worksheet")
    return sheets


class _Sheet:
    """Rows and columns count from 0."""

    def __init__(self, book: Any, archive: ZipFile, title: str, part: tuple[str, bool], source: str) -> None:
        path, self.visible = part
        self.title, self.height, self.width = title, 0, 0
        self.hidden_rows, self.hidden_columns, self.masked = set[int](), set[int](), list[_Place]()
        # The type of each formula's result; and the cells such as #DIV/0!, which calamine gives as empty.
        self.formulas, self._errors = dict[_Place, str](), dict[_Place, str]()
        formats = _find(archive, "styles.xml", "numFmts/*")
        blank = {each.get("numFmtId") for each in formats if each.get("formatCode") in (";;", ";;;")}
        styles = enumerate(_find(archive, "styles.xml", "cellXfs/*"))
        self._scan(_read(archive, path), {str(at) for at, style in styles if style.get("numFmtId") in blank})
        # Calamine makes room for every cell up to the last that is filled.
        check_cells(source, self.height * self.width)
        reserve(100 * self.height * self.width)
        values = book.get_sheet_by_name(title)
        self.merged, rows = values.merged_cell_ranges or [], values.to_python(skip_empty_area=False)
        rows += [[]] * (self.height - len(rows))
        texts = ([typed(repr(v)) if type(v) in (float, int) else str(v) for v in row] for row in rows)
        self.rows = [row + [""] * (self.width - len(row)) for row in texts]
        for (row, column), error in self._errors.items():
            self.rows[row][column] = error

    def _scan(self, xml: bytes, blank_styles: set[str]) -> None:
        parser, cell, row, column = expat.ParserCreate(), {}, -1, -1

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal row, column, cell
            tag = tag.partition(":")[2] if ":" in tag else tag
            if tag == "c":
                cell, column, parser.CharacterDataHandler = attributes, column + 1, None
                if letters := cell.get("r", "").rstrip("0123456789"):
                    row, column = int(cell["r"][len(letters) :]) - 1, _index(letters)
            elif tag in ("v", "is", "f"):
                if row >= self.height or column >= self.width:
                    self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)
                if tag == "f":
                    self.formulas[row, column] = cell.get("t", "n")
                elif cell.get("t") == "e":
                    parser.CharacterDataHandler = lambda text: self._errors.setdefault((row, column), text)
                elif blank_styles and cell.get("s") in blank_styles:
                    self.masked.append((row, column))
            elif tag == "row":
                row, column = int(attributes.get("r", row + 2)) - 1, -1
                self.hidden_rows.update([row] if _is_hidden(attributes, "ht") else ())
            elif tag == "col" and _is_hidden(attributes, "width"):
                self.hidden_columns.update(range(2**14)[int(attributes["min"]) - 1 : int(attributes["max"])])

        parser.StartElementHandler, parser.buffer_text = start, True
        parser.Parse(xml, True)


def _is_hidden(attributes: dict[str, str], size: str) -> bool:
    return attributes.get("hidden") in _TRUE or float(attributes.get(size, 1)) == 0


def _mark_uncomputed(sheet: _Sheet, archive: ZipFile, grid: Grid) -> None:
    """Libraries store no result for a formula, or store 0 and ask for a recalculation."""
    calculation = next((each.attrib for each in _find(archive, "workbook.xml", "calcPr")), {})
    results = {(row, column): sheet.rows[row][column] for row, column in sheet.formulas}
    # A formula whose result is the empty text has a type; one that was never computed has none.
    unknown = [cell for cell, result in results.items() if not result and sheet.formulas[cell] == "n"]
    zeros = [cell for cell, result in results.items() if result in _ZEROS]
    if calculation.get("fullCalcOnLoad") in _TRUE and zeros:
        # The writer may have been told the results of some columns.
        computed = {column for (_, column), result in results.items() if result not in ("", *_ZEROS)}
        doubtful = [cell for cell in zeros if cell[1] in computed]
        unknown += [cell for cell in zeros if cell[1] not in computed]
    else:
        manual = calculation.get("calcMode") == "manual" and calculation.get("calcOnSave", "1") not in _TRUE
        doubtful = list(results) if manual else []
    if doubtful:
        cells = listed((f"{_letters(column)}{row + 1}" for row, column in doubtful), len(doubtful))
        grid.warn(f"the stored results of the formulas in {cells} may be out of date: recalculate and save")
    for row, column in unknown:
        sheet.rows[row][column] = cell = Uncomputed("0")
        cell.row, cell.address = row + 1, f"{_letters(column)}{row + 1}"


def _only_sheet(sheets: list[_Sheet], grid: Grid) -> _Sheet:
    used = [sheet for sheet in sheets if any(map(any, sheet.rows))]
    if not used:
        raise TableError(f"{grid.source}: the workbook is empty")
    numeric = [sheet for sheet in used if any(any(map(is_number, cells)) for cells in sheet.rows)]
    candidates = [sheet for sheet in numeric if sheet.visible] or numeric or used[:1]
    if len(candidates) > 1:
        titles = listed_names([sheet.title for sheet in candidates])
        raise TableError(f"{grid.source}: the sheets {titles} all hold numbers. Choose one with --sheet")
    if others := [sheet.title for sheet in used if sheet is not candidates[0]]:
        grid.notes.append(f"read the sheet {quoted(candidates[0].title)}, and not {listed_names(others)}")
    return candidates[0]


@cache
def _index(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1])) - 1


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)
