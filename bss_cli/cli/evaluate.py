"""`bss eval`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bss_cli.cli import options as opt
from bss_cli.cli.messages import show, tell, warn
from bss_cli.errors import UsageError

if TYPE_CHECKING:
    from bss_cli.evaluation.records import Scores


def evaluate(
    estimates: Annotated[
        list[Path],
        Argument(
            metavar="ESTIMATES...",
            help="The separated audio to score: a bss result folder, the output folder or files "
            "of another tool, or a folder with many results below it.",
        ),
    ],
    refs: Annotated[
        list[str] | None,
        Option(
            "--refs",
            metavar="REFS",
            help="The true source signals, as a folder or a file. Can be repeated. {name} stands "
            "for each result's path below ESTIMATES, and {dir} and {stem} for the folder and "
            "name of its input file.",
        ),
    ] = None,
    mix: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="The unseparated mixture, which is needed to compute improvements. A bss result "
            "folder already records where its mixture is.",
        ),
    ] = None,
    turns: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="An RTTM file with the true speaker turns. With it, the diarization error rate "
            "(DER) is computed too.",
        ),
    ] = None,
    collar: Annotated[
        float,
        Option(
            metavar="SECONDS",
            min=0,
            max=60,
            help="Leave this many seconds out of the DER around each true start and end of a "
            "turn, half on each side.",
        ),
    ] = 0,
    manifest: opt.Manifest = None,
    table: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write the scores to this CSV file, with one row per source."),
    ] = None,
    tracks: Annotated[
        bool,
        Option(
            "--tracks",
            help="Score the mono tracks, even if the result also has multichannel source images.",
        ),
    ] = False,
    html: opt.Html = False,
    out: Annotated[
        Path | None,
        opt.out_option("Write eval.html to this folder. Default: the folder of the estimates."),
    ] = None,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    as_json: opt.Json = False,
    quiet: opt.Quiet = False,
) -> None:
    """Score separated audio against the true sources, and speaker turns against the true turns.

    Mono references are enough for the BSS Eval metrics. The filter SIR, which passes each true
    source through the separator, also needs a bss result folder with its filters, and references
    that have a channel for every microphone.

    \b
    Examples:
      bss eval separated/mix --refs refs
      bss eval theirs/a.wav theirs/b.wav --refs refs --mix mix.wav --json
      bss eval results --refs "{dir}/refs" --table scores.csv
      bss eval results --manifest test-set.csv --table scores.csv
    """
    from bss_cli.batch import trees
    from bss_cli.cli.batches import RunOptions
    from bss_cli.cli.datasets import check_table, score_data_set, write_table
    from bss_cli.cli.pipes import saved_pipes
    from bss_cli.core.records import to_json
    from bss_cli.scoring.stored import Scoring, score_stored

    opt.check_html(html)
    check_table(table, as_json)
    shared = Scoring((), collar=collar, prefers_tracks=tracks, page=out)
    wanted = trees.Wanted(refs or (), mix, turns, shared, html)
    if manifest and len(estimates) > 1:
        raise UsageError("with --manifest, give one folder of results, or one pattern in quotes.")
    if manifest or trees.is_tree(estimates):
        with saved_pipes([Path(turns)] if turns else []) as copies:
            wanted = replace(wanted, turns=turns and str(copies.get(Path(turns), turns)))
            if manifest:
                entries = trees.entries_of(manifest, str(estimates[0]), wanted, warn)
            else:
                entries = trees.entries_in(estimates, wanted)
            score_data_set(entries, table, RunOptions(jobs, scheduler, as_json, quiet))
        return

    is_plain = len(estimates) == 1 and estimates[0].is_file() and turns and Path(turns).is_file()
    if is_plain and (entries := trees.recordings_of(estimates[0], wanted)):
        score_data_set(entries, table, RunOptions(jobs, scheduler, as_json, quiet))
        return

    scoring = trees.scoring_of(estimates, wanted)
    with saved_pipes(scoring.files) as copies:
        scores = score_stored(scoring.reading(copies))
    for note in scores.notes:
        warn(note)
    if as_json:
        print(to_json(scores.to_dict()))
    elif not quiet and table != Path("-"):
        _show_scores(scores)
    if table:
        write_table(table, {str(estimates[0]): scores})
    if scoring.page and scoring.references:
        tell(f"Wrote {scoring.page}")


def _show_scores(scores: "Scores") -> None:
    from bss_cli.cli.tables import show_table
    from bss_cli.evaluation.table import SCORE_FORMATS, score_rows, score_sentences

    if scores.bss_eval:
        show_table(score_rows(scores, scores.estimates), SCORE_FORMATS)
        show()
        if scores.bss_eval_variant == "images":
            show("All but STOI are in dB. BSS Eval gives SDR, ISR, SIR and SAR for whole images.")
        else:
            show("All but STOI are in dB. SDR, SIR and SAR come from BSS Eval.")
        for sentence in score_sentences(scores):
            show(sentence)
    if turns := scores.diarization:
        show(
            "DER {der:.1%}: of {speech_seconds:.1f} s of speech, {missed_seconds:.1f} s are missed "
            "and {confusion_seconds:.1f} s confused, and {false_alarm_seconds:.1f} s are false "
            "alarms. {speakers_found} speakers were found for {speakers}.".format(**turns.to_dict())
        )
