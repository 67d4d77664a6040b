"""A batch's index page."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bss_cli.exports.pages.rendering import write_page

_FIGURES = "sources", "audio_seconds", "blind_overlap", "sir_improvement_db", "sdr_improvement_db"


def write_index(out: Path, rows: list[dict[str, Any]]) -> Path:
    """Write index.html from the batch summary, listing failures first and then warnings."""
    ordered = sorted(rows, key=lambda row: (not row["error"], not row["warnings"]))
    linked = [row | _figures(row) | {"link": _link(out, row["folder"])} for row in ordered]
    failed = sum(bool(row["error"]) for row in rows)
    title = f"{len(rows) - failed} of {len(rows)} recordings separated"
    write_page(out / "index.html", "index.html", title=title, rows=linked)
    return out / "index.html"


def _figures(row: dict[str, Any]) -> dict[str, float | None]:
    """The numeric columns of a batch summary row as floats, with None for a missing value.

    Rows from an earlier run hold strings, because they were read from a CSV file.
    """
    figures: dict[str, float | None] = dict.fromkeys(_FIGURES)
    for key in _FIGURES:
        with suppress(KeyError, TypeError, ValueError):
            figures[key] = float(row[key])
    return figures


def _link(out: Path, folder: str | None) -> str | None:
    if not folder or not (page := Path(folder, "report.html")).is_file():
        return None
    return quote(os.fsencode(page.relative_to(out).as_posix()))
