"""Tables on stdout."""

import sys
from collections.abc import Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bss_cli.cli.messages import printable


def show_table(rows: Sequence[Mapping[str, object]], formats: Mapping[str, str]) -> None:
    """Print rows as a table whose headings are their keys. Empty columns are left out.

    `formats` gives the format of each numeric column, and those columns are right-aligned.
    """
    keys = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for key in keys:
        table.add_column(key, justify="right" if key in formats else "left", overflow="fold")
    for row in rows:
        cells = (
            "-" if row[key] is None else format(row[key], formats.get(key, "")) for key in keys
        )
        # Wrap each cell in `Text`, because Rich would read brackets in a plain string as markup.
        table.add_row(*(Text(printable(cell)) for cell in cells))
    terminal = sys.stdout.isatty()
    Console(force_terminal=terminal, width=None if terminal else 10_000).print(table)
