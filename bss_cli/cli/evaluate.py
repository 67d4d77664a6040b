"""`bss eval`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bss_cli.cli import options as opt
from bss_cli.cli.messages import show, tell


def evaluate(
    estimates: Annotated[
        list[Path],
        Argument(metavar="ESTIMATES...", help="A result folder, or any tool's folder or files."),
    ],
    refs: Annotated[
        list[Path],
        Option("--refs", metavar="REFS", help="A folder of references, or a file (repeatable)."),
    ],
    mix: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="The mixture, for improvements. A result folder knows its own."
        ),
    ] = None,
    html: opt.Html = False,
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="DIR", help="Where eval.html goes. Default: the estimates'."),
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Score separated audio against references.

    BSS Eval needs mono references only. The papers' SIR also needs a result folder's filters, and
    references that hold every microphone's channel.

    \b
    Examples:
      bss eval separated/mix --refs refs
      bss eval theirs/a.wav theirs/b.wav --refs refs --mix mix.wav --json
    """
    from bss_cli.audio.reading import blaming, check_rates, open_audio
    from bss_cli.core.dsp.blocks import side_by_side
    from bss_cli.evaluation.references import open_all, without_mixture
    from bss_cli.evaluation.scores import at_microphone
    from bss_cli.outputs.folder import check_page
    from bss_cli.outputs.recall import recall_separator
    from bss_cli.outputs.report import lacks_filters, to_json
    from bss_cli.outputs.results import in_order_of, open_estimates, score_result

    opt.check_html(html)
    page = (out or (estimates[0] if estimates[0].is_dir() else estimates[0].parent)) / "eval.html"
    if html:
        check_page(page)
    references, their_sum, notes = without_mixture(open_all(refs))
    found = open_estimates(estimates, their_sum.path.name if their_sum else None)
    mixture = open_audio(mix) if mix else found.mixture or their_sum
    mixture = mixture and in_order_of(found.report, mixture)
    references = [in_order_of(found.report, file) for file in references]
    files = [*references, *found.files, *([mixture] if mixture else [])]
    check_rates(files)

    sources = side_by_side(found.files)
    separator = found.separator
    # Only the papers' SIR needs filters that vary, and it needs images too.
    varies = lacks_filters(found.report)
    if varies and found.mixture and references[0].channels == found.mixture.channels:
        separator = recall_separator(estimates[0], found, found.mixture)
    with blaming(estimates[0]):
        scores = score_result(found.report, found.files, references, mixture, separator)
    scores["notes"] += notes + [notice.message for file in files for notice in file.notices]
    scores["estimates"] = found.names
    if scores["bss_eval_variant"] == "images":
        scores["estimates"] = [str(file.path) for file in found.files]
        sources = at_microphone(found.files, 0)
    scores["references"] = [str(file.path) for file in references]
    for note in scores["notes"]:
        tell(f"warning: {note}")
    if as_json:
        print(to_json(scores))
    else:
        _show_scores(scores)
    if html:
        from bss_cli.outputs.pages.result import Version, write_result

        version = Version(found.report | scores, sources, found.separator)
        write_result(page, str(estimates[0]), mixture, [version])
        tell(f"Wrote {page}")


def _show_scores(scores: dict[str, Any]) -> None:
    from bss_cli.cli.tables import show_table
    from bss_cli.evaluation.table import SCORE_COLUMNS, score_rows, score_sentences

    show_table(score_rows(scores), dict.fromkeys(SCORE_COLUMNS, ".1f"))
    show()
    if scores["bss_eval_variant"] == "images":
        show("In dB. SDR, ISR, SIR and SAR are BSS Eval's, for whole images.")
    else:
        show("In dB. SDR, SIR and SAR are BSS Eval's; filter SIR is the papers' SIR.")
    for sentence in score_sentences(scores):
        show(sentence)
