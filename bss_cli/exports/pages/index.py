"""A batch's index page."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bss_cli.exports.pages.rendering import write_page


def write_index(out: Path, rows: list[dict[str, Any]]) -> Path:
    """Write the summary's rows: failures first, then those with warnings."""
    ordered = sorted(rows, key=lambda row: (not row["error"], not row["warnings"]))
    linked = [
        row
        | {"link": row["folder"] and _link(Path(row["folder"]).relative_to(out) / "report.html")}
        for row in ordered
    ]
    failed = sum(bool(row["error"]) for row in rows)
    title = f"{len(rows) - failed} of {len(rows)} recordings separated"
    write_page(out / "index.html", "index.html", title=title, rows=linked)
    return out / "index.html"


def _link(path: Path) -> str:
    return quote(os.fsencode(path.as_posix()))
