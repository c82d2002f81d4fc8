"""Excel workbooks."""

import io
import re
import zipfile
from dataclasses import replace

from diecam.errors import InputError
from diecam.hw.importing.cells import Grid, numeric_columns
from diecam.hw.importing.grid import read_grid
from diecam.hw.importing.options import ImportOptions
from diecam.hw.importing.points import MAX_ROWS, Label, Points, label_of, too_many_rows
from diecam.hw.importing.sheets import visible_sheets

MAX_UNPACKED_BYTES = 64 * 2**20

RESAVE = "Save it again as .xlsx or as CSV."

_FORMULA = re.compile(rb"<(\w+:)?f[ />]")
_MOST_PARTS = 2000
_MOST_PACKING = 100  # a real table packs about tenfold


class Workbook:
    """The sheets that hold a table. Each is read as points only if it is asked for."""

    def __init__(self, data: bytes, skip_rows: int = 0) -> None:
        try:
            sheets = visible_sheets(data, has_formulas=_inspect(data))
        except InputError:
            raise
        except Exception as error:  # a damaged part can make zlib, expat or a look-up fail
            raise InputError(f"is damaged, or no Excel workbook. {RESAVE}") from error
        sheets = {name: [r for r in rows if r.number > skip_rows] for name, rows in sheets.items()}
        self.tables = {name: rows for name, rows in sheets.items() if numeric_columns(rows)}
        others = (rows for name, rows in sheets.items() if name not in self.tables)
        texts = dict.fromkeys(cell for rows in others for row in rows for cell in row.cells)
        self.labels = Label.all_in("\n,".join(texts))
        if not self.tables:
            raise InputError(
                "has no sheet with two columns of numbers. If its cells are formulas, open and "
                "save it in a spreadsheet, so that it holds their values."
            )

    def points(self, sheet: str, options: ImportOptions, axis: str | None = None) -> Points:
        grid = Grid(self.tables[sheet], f"sheet '{sheet}', row")
        return replace(read_grid(grid, sheet, options, axis), label=label_of(sheet, self.labels))


def _inspect(data: bytes) -> bool:
    """Refuse what would unpack or expand beyond reason, before any XML parser sees it.

    Returns whether any cell may hold a formula.
    """
    has_formulas = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        if (
            len(parts) > _MOST_PARTS
            or size > MAX_UNPACKED_BYTES
            or size > 2**20 + _MOST_PACKING * len(data)
        ):
            raise InputError(
                f"would unpack to {size / 2**20:,.0f} MiB in {len(parts):,} parts, which no cam "
                "table needs. Save the table alone, as CSV."
            )
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"is an archive, but no Excel workbook. {RESAVE}")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"is packed in a way that Excel does not use. {RESAVE}")
            with archive.open(part) as stream:  # a read without a size would trust the header
                content = stream.read(part.file_size + 1).replace(b"\0", b"")
            if b"<!ENTITY" in content or (b"<!DOCTYPE" in content and ".xml" in part.filename):
                raise InputError(f"has a DOCTYPE or XML entities, which are refused. {RESAVE}")
            if content.count(b"</row>") > MAX_ROWS + 1000:
                raise too_many_rows()
            has_formulas = has_formulas or bool(_FORMULA.search(content))
    return has_formulas
