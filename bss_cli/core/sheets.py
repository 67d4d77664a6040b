"""Reading and writing CSV files that are compatible with spreadsheet programs."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from bss_cli.core import limits
from bss_cli.core.text import decode, read_bytes
from bss_cli.errors import BssError

_DELIMITERS = ",;\t|"
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx or .ods, and .xls
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_sheet(
    path: Path, required: Collection[str], refusal: type[BssError]
) -> dict[int, dict[str, str]]:
    """Read a CSV file's non-empty rows, keyed by row number and then by lower-case heading.

    The header is the first row with the `required` headings, so a title may stand above it.
    """
    return _read(path, required, refusal)[1]


def read_headings(path: Path, required: Collection[str], refusal: type[BssError]) -> dict[str, str]:
    """Map each column heading of a CSV file, in lower case, to its spelling in the file."""
    return {cell.casefold(): cell for cell in _read(path, required, refusal)[0]}


def _read(
    path: Path, required: Collection[str], refusal: type[BssError]
) -> tuple[list[str], dict[int, dict[str, str]]]:
    data = read_bytes(path, limits.SHEET_BYTES, "CSV", refusal)
    if data.startswith(_WORKBOOK_STARTS):
        raise refusal(f"{path}: it is a workbook. Save it as CSV.")
    text = decode(data)
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        with suppress(ValueError):
            for _, cells in rows:
                if set(required) <= set(headings := [cell.casefold() for cell in cells]):
                    try:
                        return cells, dict(_below(headings, rows))
                    except ValueError as error:
                        raise refusal(f"{path}, {error}") from None
    listed = ", ".join(required)
    raise refusal(f"{path}: it has no header. Add a row that names the columns, with {listed}.")


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text.rstrip("\x1a"), newline="").readlines()
    read = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    reader, number, first = read(lines), 1, 0
    try:
        for row in reader:
            # A row that spans several lines may come from an unclosed quote, which would swallow
            # the rows below. Parse such a row again strictly, to raise an error in that case.
            if reader.line_num > first + 1:
                next(read(lines[first : reader.line_num], strict=True))
            cells = [re.sub(r"^'(?=[-=+@])", "", cell.strip().strip("\ufeff")) for cell in row]
            if any(cells):
                yield number, cells
            number, first = number + 1, reader.line_num
    except csv.Error:
        raise ValueError(
            f'row {number}: a cell starts with " and is not closed. Close or remove that quote.'
        ) from None


def _below(
    headings: list[str], rows: Iterator[tuple[int, list[str]]]
) -> Iterator[tuple[int, dict[str, str]]]:
    if twice := [one for one in headings if one and headings.count(one) > 1]:
        raise ValueError(f"header: two columns are called '{twice[0]}'. Keep one.")
    for number, cells in rows:
        if any(cells[len(headings) :]):
            raise ValueError(
                f"row {number}: it has more cells than the header. "
                'Put a cell that holds the separator in quotes, like "1,3".'
            )
        if [cell.casefold() for cell in cells] != headings:  # skip a repeated header
            yield number, dict.fromkeys(headings, "") | dict(zip(headings, cells, strict=False))


def sheet_text(rows: Sequence[Mapping[str, object]], headings: Sequence[str] = ()) -> str:
    """Format rows as CSV text. The header is `headings`, or else the first row's keys."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(headings or rows[0])
    writer.writerows(map(_as_text, row.values()) for row in rows)
    return text.getvalue()


def _as_text(cell: object) -> object:
    """Prefix an apostrophe to text that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
