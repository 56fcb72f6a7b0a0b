"""Opening a table in any supported format."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any

from iwgvem.errors import InputError, listed, missing_extra
from iwgvem.files.cells import shown
from iwgvem.files.sheet import Sheet, check_extent, sheet_from_rows
from iwgvem.files.text import decode, sheet_from_text

MOST_BYTES = 4_000_000_000
_EXTRAS = {".sav": "spss", ".zsav": "spss", ".dta": "stata", ".parquet": "parquet", ".pq": "parquet"}


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a file. Whatever is None is worked out from the file."""

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    skip: int | None = None
    header: bool | None = None


@contextmanager
def _as_input_error(path: Path, kind: str) -> Iterator[None]:
    """Readers of binary formats raise many kinds of error on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a readable {kind} file: {error}") from None


def _worksheet_rows(path: Path, name: str | None, computed: bool) -> list[tuple[Any, ...]]:
    from openpyxl import load_workbook

    with path.open("rb") as file, closing(load_workbook(file, read_only=True, data_only=computed)) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if name is None:
            used = [
                title for title, sheet in sheets.items() if any(any(v is not None for v in row) for row in sheet.values)
            ]
            if len(used) > 1:
                raise InputError(f"{path} has several sheets: {listed(used)}. Choose one with --sheet.")
            name = (used or list(sheets))[0]
        if name not in sheets:
            raise InputError(f"{path} has no sheet '{name}'. It has {listed(sheets)}.")
        # Some programs record a wrong extent, which would cut the table short.
        sheets[name].reset_dimensions()
        return list(sheets[name].values)


def _excel_sheet(path: Path, name: str | None) -> Sheet:
    rows = _worksheet_rows(path, name, computed=False)
    if any(str(cell).startswith("=") for row in rows for cell in row):
        # A formula that was never computed stays as its text, so that it cannot pass for a missing response.
        results = _worksheet_rows(path, name, computed=True)
        rows = [
            tuple(f if value is None else value for f, value in zip(*pair, strict=True))
            for pair in zip(rows, results, strict=True)
        ]
    width = max(map(len, rows), default=0)
    check_extent(path, len(rows), width)
    return sheet_from_rows(path, enumerate(([*map(shown, row), *[""] * (width - len(row))] for row in rows), start=1))


def _statistical_sheet(path: Path, extra: str) -> Sheet:
    if extra == "parquet":
        from pyarrow import parquet

        extent = parquet.read_metadata(path)
        check_extent(path, extent.num_rows, extent.num_columns)
        frame = parquet.read_table(path).to_pandas()
        if frame.index.name or list(frame.index) != list(range(len(frame))):
            frame = frame.reset_index(names=frame.index.name or "")
    else:
        import pyreadstat

        read: Any = pyreadstat.read_sav if extra == "spss" else pyreadstat.read_dta
        extent = read(str(path), metadataonly=True)[1]
        check_extent(path, extent.number_rows or 0, extent.number_columns)
        frame = read(str(path))[0]
    rows = chain([frame.columns], frame.itertuples(index=False, name=None))
    return replace(sheet_from_rows(path, enumerate([*map(shown, row)] for row in rows)), has_header=True)


def check_file(path: Path) -> None:
    """Raise `InputError` unless the file exists and is within the size limit."""
    if not path.exists() or path.is_dir():
        raise InputError(f"Cannot read {path}: {'it is a folder' if path.exists() else 'there is no such file'}.")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path} is too large: the limit is {MOST_BYTES:,} bytes.")


def is_text(path: Path) -> bool:
    """Tell from its name whether a file is taken to be text."""
    return path.suffix.lower() not in (*_EXTRAS, ".xlsx", ".xlsm", ".xls", ".ods")


def open_sheet(path: Path, dialect: Dialect, guesses: list[str]) -> Sheet:
    """Read a file by its ending, adding whatever was guessed to `guesses`."""
    check_file(path)
    if is_text(path):
        return sheet_from_text(path, decode(path, dialect.encoding, guesses), dialect.separator, guesses)
    if extra := _EXTRAS.get(path.suffix.lower()):
        if find_spec("pyarrow" if extra == "parquet" else "pyreadstat") is None:
            raise missing_extra(f"Reading {path}", extra)
        with _as_input_error(path, extra):
            return _statistical_sheet(path, extra)
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path} is in a spreadsheet format that iwgvem does not read. Save it as xlsx or CSV.")
    with _as_input_error(path, "xlsx"):
        return _excel_sheet(path, dialect.sheet)
