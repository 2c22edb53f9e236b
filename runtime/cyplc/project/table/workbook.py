"""Reads the sheets of an xlsx workbook into cells, whose line in a message is their row in the sheet."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from cyplc.diagnostics import ProjectError, Source, Span, did_you_mean
from cyplc.diagnostics.codes import project as codes
from cyplc.project.table.cells import Cell, trimmed
from cyplc.project.text import MEBIBYTE, error_at, whole_file

SIGNATURE = b"PK\x03\x04"

_MOST_UNPACKED = 512 * MEBIBYTE
_MOST_CELLS = 20_000_000  # calamine holds the whole rectangle, however few of its cells are filled
_CELL = re.compile(
    r'<(?:\w+:)?c ([^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL
)
_VALUE = re.compile(r"<(?:\w+:)?v>([^<]+)")


def sheets(data: bytes, path: Path, wanted: str | None) -> dict[str, list[list[Cell]]]:
    """The rows that are not blank, of the wanted sheet or else of each visible one."""
    from python_calamine import CalamineWorkbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
                raise error_at(codes.TOO_LARGE, whole_file(path), "the workbook unpacks to over 512 MiB")
            parts = _parts(archive, path, wanted)
            faults = {name: _faults(archive.read(part).decode(), path) for name, part in parts.items()}
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        return {name: list(_rows(book.get_sheet_by_name(name), faults[name], path)) for name in parts}
    except ProjectError:
        raise
    except Exception as error:  # three libraries, each with its own ways to say that a file is damaged
        message = f"this is not an xlsx workbook, or it is damaged ({error})"
        raise error_at(codes.BAD_TABLE, whole_file(path), message, "save it again as xlsx or CSV") from None


def _parts(archive: zipfile.ZipFile, path: Path, wanted: str | None) -> dict[str, str]:
    """Where in the archive each sheet to read is."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", ""))[1:] for link in links}
    parts, names = {}, []
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        names.append(name := sheet.get("name", ""))
        part = targets[next(value for key, value in sheet.items() if key.endswith("}id"))]
        visible = sheet.get("state", "visible") == "visible" and "chartsheets/" not in part
        if name.strip().lower() == wanted.strip().lower() if wanted else visible:
            parts[name] = part
    if wanted and not parts:
        hint = did_you_mean(wanted, names) or f"the sheets are {', '.join(names)}"
        raise error_at(codes.BAD_TABLE, whole_file(path), f"there is no sheet `{wanted}`", hint)
    return parts


def _faults(xml: str, path: Path) -> dict[tuple[int, int], str]:
    """Errors such as #N/A, and formulas that were never computed. calamine shows both as empty cells."""
    faults, height, width = {}, 0, 0
    for attributes, letters, number, content in (match.groups() for match in _CELL.finditer(xml)):
        column = sum((ord(letter) - ord("A") + 1) * 26**at for at, letter in enumerate(reversed(letters)))
        height, width, value = max(height, int(number)), max(width, column), _VALUE.search(content)
        if 't="e"' in attributes:
            faults[int(number) - 1, column - 1] = value[1] if value else "#VALUE!"
        elif not value and 't="str"' not in attributes and re.search(r"<(\w+:)?f\b", content):
            faults[int(number) - 1, column - 1] = "=(a formula with no saved result)"
    if height * width > _MOST_CELLS:
        message = f"a sheet spans {height:,} rows of {width:,} cells"
        raise error_at(
            codes.TOO_LARGE, whole_file(path), message, "delete the stray cells far from the table"
        )
    return faults


def _rows(sheet: Any, faults: dict[tuple[int, int], str], path: Path) -> Iterator[list[Cell]]:
    grid: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for (row, column), fault in faults.items():
        grid += ([] for _ in range(row + 1 - len(grid)))
        grid[row] += [""] * (column + 1 - len(grid[row]))
        grid[row][column] = fault
    # A cell merged downwards speaks for each of its rows.
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        for values in grid[top + 1 : bottom + 1] if left == right else ():
            values[left : left + 1] = grid[top][left : left + 1]
    texts = [[_text(value) for value in values] for values in grid]
    source = Source(str(path), "\n".join(" | ".join(line) for line in texts))
    for number, (values, line) in enumerate(zip(grid, texts, strict=True), 1):
        cells, at = [], source.line(number).start
        for value, text in zip(values, line, strict=True):
            cells.append(Cell(text, Span(source, at, at + len(text)), type(value) in (int, float)))
            at += len(text) + len(" | ")
        if any(line):
            yield cells


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if hasattr(value, "total_seconds"):
        return f"{value.total_seconds():.6f}s"
    return trimmed(str(value).replace("\n", " "))
