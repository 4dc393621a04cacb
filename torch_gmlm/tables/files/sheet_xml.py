"""What calamine does not tell of a sheet: its extent, errors, formulas without a result, merges."""

import io
import re
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from xml.etree import ElementTree

from torch_gmlm.tables.size import check_cells, check_unpacked

ERRORS = "hold an error such as #DIV/0!"
UNCALCULATED = "hold a formula that was never calculated; open the workbook and save it again"

Place = tuple[int, int]

_CELL = rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]+)(\d+)")'
_FILLED = re.compile(_CELL + rb"[^>]*(?<!/)>")
_ERROR = re.compile(_CELL + rb'[^>]*\bt="e"')
_FORMULA = re.compile(_CELL + rb"([^>]*)(?<!/)>\s*<(?:\w+:)?f\b(.*?)</(?:\w+:)?c>", re.DOTALL)
_SHOWN = re.compile(r"\s*(#[^\s#]+[!?]|#N/?[AV]|(Err|Fehler):\d+)\s*")
_RESULT = re.compile(rb"<(?:\w+:)?v>([^<]+)<")


@dataclass
class Details:
    faults: dict[str, list[Place]] = field(default_factory=lambda: defaultdict(list))
    merged: list[tuple[Place, Place]] = field(default_factory=list)


def details_of(name: str, data: bytes) -> dict[str, Details]:
    """By the title of each sheet. A sheet that is past the limits is refused."""
    if not data.startswith(b"PK"):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_unpacked(name, len(data), sum(member.file_size for member in archive.infolist()))
    if "content.xml" in archive.namelist():
        return _open_document(name, archive)
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    book, links = (
        archive.read(f"xl/{part}") for part in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(links)}
    found = {}
    for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet"):
        target = targets[_plain(sheet)["id"]]
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        found[sheet.get("name", "")] = _excel(name, xml, b"fullCalcOnLoad" in book)
    return found


def _excel(name: str, xml: bytes, is_stale: bool) -> Details:
    letters, rows = {b"A"}, 0
    for cell in _FILLED.finditer(xml):
        letters.add(cell[1])
        rows = max(rows, int(cell[2]))
    check_cells(name, rows * (1 + max(_place(column, b"1")[1] for column in letters)))
    details = Details()
    if b't="e"' in xml:
        details.faults[ERRORS] = [_place(*cell) for cell in _ERROR.findall(xml)]
    formulas = _FORMULA.findall(xml) if re.search(rb"[<:]f[ >/]", xml) else []
    results = [_RESULT.findall(inner) for *_, inner in formulas]
    are_zeros = is_stale and all(result == [b"0"] for result in results)  # XlsxWriter's stand-in
    for (column, row, attributes, _), result in zip(formulas, results, strict=True):
        if are_zeros or not (result or b't="str"' in attributes):
            details.faults[UNCALCULATED].append(_place(column, row))
    return details


def _place(letters: bytes, row: bytes) -> Place:
    return int(row) - 1, sum((c - ord("@")) * 26**k for k, c in enumerate(letters[::-1])) - 1


def _open_document(name: str, archive: zipfile.ZipFile) -> dict[str, Details]:
    found, details = {}, Details()
    row = width = 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag.endswith("}table"):
            found[_plain(element).get("name", "")], details = details, Details()
            row = width = 0
        elif element.tag.endswith("}table-row"):
            column, height = 0, int(_plain(element).get("number-rows-repeated", 1))
            for cell in element:
                about = _plain(cell)
                repeats = int(about.get("number-columns-repeated", 1))
                if len(cell) or "value-type" in about or "formula" in about:
                    width = max(width, column + repeats)
                    check_cells(name, (row + height) * width)
                if _is_error(cell):
                    details.faults[ERRORS] += [
                        (row, column + k) for k in range(min(repeats, width))
                    ]
                elif "formula" in about and "value-type" not in about and not len(cell):
                    details.faults[UNCALCULATED].append((row, column))
                if (span := int(about.get("number-rows-spanned", 1))) > 1:
                    details.merged.append(((row, column), (row + span - 1, column)))
                column += repeats
            row += height
            element.clear()
    return found


def _is_error(cell: ElementTree.Element) -> bool:
    """OpenOffice marks none: it saves a 0, and shows the error only in the cell's text."""
    kinds = [kind for key, kind in cell.attrib.items() if key.endswith("}value-type")]
    is_formula = any(key.endswith("}formula") for key in cell.attrib)
    return "error" in kinds or (is_formula and bool(_SHOWN.fullmatch("".join(cell.itertext()))))


def _plain(element: ElementTree.Element) -> dict[str, str]:
    """Its attributes, without their namespaces."""
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
