"""Spreadsheets, and tables whose columns have types, as grids of cells."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmacro import checks, limits
from bayesmacro.aliases import Array
from bayesmacro.data import dates
from bayesmacro.data.readers.cells import TYPED, Cells, Grid
from bayesmacro.data.readers.delimited import require_shape
from bayesmacro.errors import InputError

_CHUNK = 2**23
_FILLED_CELL = re.compile(rb'[<:]c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
_DAYS_TO_1904 = 1462
_FROM_1904 = re.compile(rb'date1904="(1|true)"')
_DATES = re.compile(r"(?i)(?<!up)(?<!to.)(date|datum)\b")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:schemas-microsoft-com:office:spreadsheet}"


def workbook(content: bytes, sheet: str | None) -> dict[str, Grid]:
    """Read an Excel or OpenDocument workbook. A cell with an error is missing."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    from_1904 = False
    if zipfile.is_zipfile(io.BytesIO(content)):
        # Calamine fills a sheet's whole rectangle, and ends the process if that does not fit.
        archive = zipfile.ZipFile(io.BytesIO(content))
        if "content.xml" in archive.namelist():
            _require_small_tables(archive)
        else:
            _require_small_sheets(archive)
            from_1904 = bool(_FROM_1904.search(archive.read("xl/workbook.xml")))
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    hidden = [one.name for one in book.sheets_metadata if one.visible != SheetVisibleEnum.Visible]
    return {
        name: _from_rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False), from_1904)
        for name in chosen(sheet, book.sheet_names, hidden)
    }


def _require_small_tables(archive: zipfile.ZipFile) -> None:
    """Refuse an OpenDocument sheet that its repeated rows and cells make too large."""
    rows = widest = 0
    with archive.open("content.xml") as part:
        for _, element in ElementTree.iterparse(part):
            if element.tag == f"{_TABLE}table":
                rows = widest = 0
            elif element.tag == f"{_TABLE}table-row":
                rows += int(element.get(f"{_TABLE}number-rows-repeated", 1))
                columns = 0
                for cell in element:
                    columns += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                    if len(cell) or any(key.endswith("value-type") for key in cell.attrib):
                        require_shape(rows, widest := max(widest, columns))
                element.clear()


def chosen(sheet: str | None, names: Sequence[str], hidden: Sequence[str] = ()) -> Sequence[str]:
    """Return the sheet asked for, or all that are not hidden."""
    if sheet is not None:
        return [checks.choice("sheet", sheet, names)]
    return [name for name in names if name not in hidden] or names


def _require_small_sheets(archive: zipfile.ZipFile) -> None:
    """Refuse an Excel sheet whose furthest cell makes it too large."""
    for name in (name for name in archive.namelist() if name.endswith(".xml")):
        cells = rows = columns = 0
        for chunk in _chunks(archive, name):
            cells += chunk.count(b"</c>") + chunk.count(b":c>")
            if places := _FILLED_CELL.findall(chunk) if b' r="' in chunk else []:
                letters, numbers = (set(part) for part in zip(*places, strict=True))
                rows, columns = max(rows, *map(int, numbers)), max(columns, *map(_column, letters))
            require_shape(rows, columns)
            if cells > limits.FILE_CELLS:
                raise InputError(
                    f"A sheet has over {limits.FILE_CELLS:,} cells, the limit. Export fewer series."
                )


def _chunks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yield a part of the archive in pieces that split no tag."""
    rest = b""
    with archive.open(name) as part:
        while piece := part.read(_CHUNK):
            whole, end, rest = (rest + piece).rpartition(b">")
            rest = rest[-_CHUNK:]
            yield whole + end


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def spreadsheet_xml(text: str, sheet: str | None) -> dict[str, Grid]:
    """Read Excel 2003's XML, which some sites serve under the name .xls."""
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise InputError(
            "This XML declares entities, which a spreadsheet never needs. Save it as CSV."
        )
    require_shape(text.count("Row>") // 2, 1)
    root = ElementTree.fromstring(text.lstrip())
    sheets = {sheet.get(f"{_OFFICE}Name", ""): sheet for sheet in root.iter(f"{_OFFICE}Worksheet")}
    grids = {}
    for name in chosen(sheet, list(sheets)):
        found: dict[tuple[int, int], object] = {}
        for row, element in _numbered(sheets[name], "Row"):
            for place, cell in _numbered(element, "Cell"):
                if (data := cell.find(f"{_OFFICE}Data")) is not None:
                    value = "".join(data.itertext())
                    numeric = data.get(f"{_OFFICE}Type") == "Number"
                    found[row, place] = float(value) if numeric and value else value
        shape = [max((key[axis] for key in found), default=0) + 1 for axis in (0, 1)]
        require_shape(*shape)
        values = np.full(shape, "", object)
        for key, content in found.items():
            values[key] = content
        grids[name] = _from_rows(values)
    return grids


def _numbered(parent: ElementTree.Element, tag: str) -> Iterator[tuple[int, ElementTree.Element]]:
    place = 0
    for element in parent.iter(_OFFICE + tag):
        place = max(int(element.get(f"{_OFFICE}Index", place + 1)), 1)
        yield place - 1, element
        place += int(element.get(f"{_OFFICE}MergeAcross", 0))


def parquet(content: bytes) -> Grid:
    """Read a Parquet file."""
    import pyarrow.parquet

    facts = pyarrow.parquet.read_metadata(pa.BufferReader(content))
    require_shape(facts.num_rows, facts.num_columns)
    unpacked = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
    if unpacked > limits.UNPACKED_BYTES:
        raise InputError(
            f"It unpacks to over {limits.UNPACKED_BYTES // 10**6} MB, the limit. "
            "Export fewer series."
        )
    return _from_frame(pd.read_parquet(io.BytesIO(content)))


def stata(content: bytes) -> Grid:
    """Read a Stata file."""
    try:
        frame = pd.read_stata(io.BytesIO(content))
    except ValueError:
        # pandas refuses value labels that repeat, so the codes stand in for them.
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    return _from_frame(frame)


def _from_frame(frame: pd.DataFrame) -> Grid:
    require_shape(*frame.shape)
    numbered = frame.index.names == [None] and frame.index.dtype.kind == "i"
    frame = frame if numbered else frame.reset_index()
    # Stata's own row counter, which pandas writes, says nothing.
    if "index" in frame and np.array_equal(frame["index"], np.arange(len(frame))):
        frame = frame.drop(columns="index")
    parts = [
        part for name, column in frame.items() for part in (pa.array([str(name)]), _texts(column))
    ]
    flat = Cells.encode(pa.chunked_array(parts, pa.string()))
    return Grid(Cells(flat.codes.reshape(frame.shape[1], -1).T, flat.vocabulary), 0)


def _from_rows(rows: Array | Sequence[Sequence[object]], from_1904: bool = False) -> Grid:
    values = np.array(rows if len(rows) and len(rows[0]) else [[""]], object)
    if from_1904:
        _count_days_from_1900(values)
    # TRUE is no number, though it equals 1.
    flags = np.frompyfunc(type, 1, 1)(values) == np.array(bool, object)
    values[flags] = values[flags].astype(str)
    flat = Cells.encode(pa.chunked_array([_texts(pd.Series(values.ravel(), dtype=object))]))
    return Grid(Cells(flat.codes.reshape(values.shape), flat.vocabulary))


def _count_days_from_1900(values: Array) -> None:
    """Move the bare day numbers under a heading of dates to the epoch that later steps assume."""
    for line in (*values.T, *values):
        heads = [n for n, x in enumerate(line[:60]) if isinstance(x, str) and _DATES.search(x)]
        rest = [x for x in line[heads[-1] + 1 :] if x != ""] if heads else []
        days = [n for n, x in enumerate(line) if isinstance(x, int | float) and 1e4 <= x < 6.8e4]
        are_whole = all(line[n] == int(line[n]) for n in days)
        if heads and are_whole and len(days) > max(1, len(rest) / 2):
            line[days] += _DAYS_TO_1904


def _texts(column: pd.Series) -> pa.Array:
    """Write a column as text, marking the cells that are numbers."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind in "iu" and not column.hasnans:
        return pc.binary_join_element_wise(
            TYPED, pc.cast(pa.array(column.to_numpy()), pa.string()), ""
        )
    if column.dtype.kind in "biuf":
        return _number_texts(column.to_numpy(float, na_value=np.nan))
    which, different = pd.factorize(column.astype(object))
    values = np.append(np.asarray(different, object), "")
    numeric = np.array(
        [hasattr(value, "__float__") and not isinstance(value, str) for value in values]
    )
    texts = np.empty(len(values), object)
    texts[numeric] = _number_texts(values[numeric].astype(float)).to_numpy(zero_copy_only=False)
    texts[~numeric] = [_text(value) for value in values[~numeric]]
    return pa.array(texts, pa.string()).take(which % len(values))


def _number_texts(values: Array) -> pa.Array:
    whole = (np.abs(values) < 2**53) & (values == np.floor(values))
    integers = pc.cast(pa.array(np.where(whole, values, 0).astype(np.int64)), pa.string())
    texts = pc.if_else(whole, integers, pc.cast(pa.array(values), pa.string()))
    return pc.if_else(np.isnan(values), "", pc.binary_join_element_wise(TYPED, texts, ""))


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return dates.written(value)
    return str(value).replace(TYPED, "")
