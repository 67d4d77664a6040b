"""Scores a data set and reports on it: progress, failures, the score table and the means."""

import shutil
from collections.abc import Mapping, Sequence
from contextlib import closing
from itertools import count
from pathlib import Path

import typer

from bss_cli.batch.scoring import TABLE_START, Scored, means, score_entries, table_rows
from bss_cli.batch.trees import Entry
from bss_cli.cli.batches import RunOptions
from bss_cli.cli.messages import show, tell, warn
from bss_cli.cli.progress import showing_progress
from bss_cli.core.dsp.threads import usable_cores
from bss_cli.core.records import to_json
from bss_cli.core.sheets import read_headings, read_sheet, sheet_text
from bss_cli.errors import UsageError
from bss_cli.evaluation.records import Scores
from bss_cli.result.folder import check_ours, write_whole

_STDOUT = Path("-")


def score_data_set(entries: Sequence[Entry], table: Path | None, options: RunOptions) -> None:
    """Score all entries and print the means. Exit with status 1 if any entry failed."""
    if all(isinstance(entry.scoring, UsageError) for entry in entries):
        raise UsageError("there is nothing to score these against. Give --refs or --turns.")
    finished: dict[int, Scored] = {}
    running = score_entries(entries, options.cores or usable_cores(), options.scheduler, warn)
    with showing_progress(f"{len(entries)} results", options.quiet) as progress, closing(running):
        for number, scored in running:
            finished[number] = scored
            progress(len(finished) / len(entries))
            _announce(scored, options.as_json)
    good = {one.name: one.scores for _, one in sorted(finished.items()) if one.scores}
    if table and good:
        write_table(table, good)
    if not (options.as_json or options.quiet or table == _STDOUT):
        _show_means([one for _, one in sorted(finished.items())])
        if table and good:
            show(f"Wrote {table}")
    if len(good) < len(entries):
        raise typer.Exit(1)


def check_table(table: Path | None, as_json: bool) -> None:
    """Check `--table` before any work starts.

    An existing file is replaced only if it is empty or a score table from bss, so that a manifest
    is never overwritten by mistake.
    """
    if table == _STDOUT and as_json:
        raise UsageError("--table - and --json would share standard output. Choose one.")
    if table and table != _STDOUT and not (table.is_file() and not table.stat().st_size):
        check_ours(table, TABLE_START, "Move it, or give --table another name.")


def write_table(path: Path, results: Mapping[str, Scores]) -> None:
    """Write a score table. `results` maps each result's name to its scores."""
    write_rows(path, [row for name, own in results.items() for row in table_rows(name, own)])


def write_rows(path: Path, rows: Sequence[dict[str, object]]) -> None:
    """Write a score table, keeping any columns that the user added to the existing file."""
    if path == _STDOUT:
        print(sheet_text(rows).replace("\r\n", "\n"), end="")
    else:
        write_whole(path, sheet_text(_with_added_columns(rows, path)))


def _with_added_columns(rows: Sequence[dict[str, object]], path: Path) -> list[dict[str, object]]:
    """Copy into `rows` any columns that the user added to the existing table at `path`.

    If the user filled in a row that the new table lacks, the old table is backed up.
    """
    if not (path.is_file() and path.stat().st_size):
        return list(rows)
    earlier = read_sheet(path, ["result", "reference"], UsageError).values()
    ours = {key.casefold() for key in rows[0]}
    spelled = read_headings(path, ["result", "reference"], UsageError)
    added = {key: title for key, title in spelled.items() if key and key not in ours}

    def identity(row: Mapping[str, object]) -> tuple[str, str]:
        return str(row["result"]), Path(str(row["reference"] or "")).name

    cells = {identity(row): {added[key]: row[key] for key in added} for row in earlier}
    kept = set(map(identity, rows))
    if any(any(own.values()) for key, own in cells.items() if key not in kept):
        names = (path.with_name(f"{path.stem}-old{number}{path.suffix}") for number in count(1))
        backup = shutil.copy(path, next(name for name in names if not name.exists()))
        warn(f"{path} had added cells in rows that are gone, so it is saved as {backup}.")
    return [row | dict.fromkeys(added.values()) | cells.get(identity(row), {}) for row in rows]


def _announce(scored: Scored, as_json: bool) -> None:
    if scored.error:
        tell(f"error: {scored.name}: {scored.error}")
    for note in scored.scores.notes if scored.scores else ():
        warn(f"{scored.name}: {note}")
    if as_json:
        status = "failed" if scored.error else "done"
        line = {"result": scored.name, "status": status, "error": scored.error}
        print(to_json(line | (scored.scores.to_dict() if scored.scores else {})), flush=True)


def _show_means(results: Sequence[Scored]) -> None:
    from bss_cli.cli.tables import show_table

    every = [one.scores for one in results if one.scores]
    rows = [
        {
            "figure": title,
            "mean": mean.value,
            "95% confidence interval": None
            if mean.low is None
            else f"{mean.low:.2f} to {mean.high:.2f}",
            "recordings": mean.recordings,
        }
        for title, mean in means(results).items()
    ]
    if rows:
        show_table(rows, {"mean": ".2f", "recordings": "d"})
        show()
    show(f"{len(every)} scored, {len(results) - len(every)} failed.")
    if (recordings := len({one.recording for one in results if one.scores})) < len(every):
        show(f"The results are of {recordings} recordings; each is one sample for the intervals.")
    sdr = [value for scores in every if scores.bss_eval for value in scores.bss_eval.sdr_db]
    if lost := sdr.count(None):
        show(f"{lost} of {len(sdr)} sources have no estimate or are silent; the means omit them.")
    if len({scores.bss_eval_variant for scores in every if scores.bss_eval}) > 1:
        show("Some results were scored as images, and others as tracks; --tracks makes them alike.")
