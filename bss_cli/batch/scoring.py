"""Scoring many results, and their figures as a table and as means."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

from bss_cli.batch.running import run_all
from bss_cli.batch.trees import Entry
from bss_cli.errors import describe
from bss_cli.evaluation.means import Mean, pooled_mean
from bss_cli.result.report import Report
from bss_cli.scoring.stored import Scoring, score_stored

TABLE_START = b"result,reference,estimate,"
_BSS_EVAL = {"sdr": "SDR", "si_sdr": "SI-SDR", "sir": "SIR", "sar": "SAR", "isr": "ISR"}
_FIGURES = {
    f"{key}{kind}_db": (f"{title}{word}", "bss_eval", f"{key}{kind}_db")
    for key, title in _BSS_EVAL.items()
    for kind, word in (("", ""), ("_improvement", " gain"))
    if not (kind and key in ("sar", "isr"))
} | {
    "filter_sir_db": ("filter SIR", "sir", "output_db"),
    "filter_sir_improvement_db": ("filter SIR gain", "sir", "improvement_db"),
}
"""By its column: each figure's title, and its two keys in the scores."""


@dataclass(frozen=True)
class Scored:
    """One result's scores, or why it has none."""

    name: str
    scores: Report | None = None
    error: str | None = None


def score_entries(
    entries: Sequence[Entry], cores: int, scheduler: str | None, warn: Callable[[str], None]
) -> Generator[tuple[int, Scored]]:
    """Each entry's number and scores, as they finish. Whatever goes wrong fails one alone."""
    tasks, numbers = [], []
    for number, entry in enumerate(entries):
        if isinstance(entry.scoring, Scoring):
            scoring = _absolute(entry.scoring) if scheduler else entry.scoring
            tasks.append(partial(_score, entry.name, scoring))
            numbers.append(number)
        else:
            yield number, Scored(entry.name, error=describe(entry.scoring))
    if not tasks:
        return
    with closing(run_all(tasks, [0] * len(tasks), cores, scheduler, warn)) as results:
        for k, result in results:
            name = entries[numbers[k]].name
            yield (
                numbers[k],
                result if isinstance(result, Scored) else Scored(name, None, describe(result)),
            )


def _score(name: str, scoring: Scoring) -> Scored:
    try:
        return Scored(name, score_stored(scoring))
    except Exception as error:
        return Scored(name, error=describe(error))


def _absolute(scoring: Scoring) -> Scoring:
    return replace(
        scoring.reading({path: path.absolute() for path in scoring.files}),
        turns=scoring.turns and scoring.turns.absolute(),
        page=scoring.page and scoring.page.absolute(),
    )


def table_rows(name: str, scores: Report) -> list[dict[str, object]]:
    """One row for each true source; a result that has only turns to score gets one."""
    rows, turns = [], scores.get("diarization", {})
    for k, number in enumerate(scores.get("estimate_for_reference", [None])):

        def of_estimate(key: str, number: int | None = number) -> object:
            return scores[key][number - 1] if number and key in scores else None

        row = {
            "result": name,
            "reference": scores["references"][k] if "references" in scores else None,
            "estimate": of_estimate("estimates"),
            "label": of_estimate("estimate_labels"),
            "microphone": of_estimate("estimate_microphones"),
            "sources": len(scores.get("references", ())) or turns["speakers"],
            "sources_found": len(scores.get("estimates", ())) or turns["speakers_found"],
            "variant": scores.get("bss_eval_variant"),
        }
        row |= {column: _figures(scores, column)[k] for column in _FIGURES}
        rows.append(row | {"der": turns.get("der")})
    return rows


def _figures(scores: Report, column: str) -> list[float | None]:
    _, group, key = _FIGURES[column]
    blank = [None] * len(scores.get("references", [None]))
    return list((scores.get(group) or {}).get(key, blank))


def means(every: Sequence[Report]) -> dict[str, Mean]:
    """By its title, each figure's mean over all sources that have it, and the DER in per cent."""
    pairs = {}
    for column, (title, _, _) in _FIGURES.items():
        known = ([x for x in _figures(scores, column) if x is not None] for scores in every)
        pairs[f"{title} dB"] = [(sum(own), float(len(own))) for own in known]
    turns = [scores["diarization"] for scores in every if "diarization" in scores]
    pairs["DER %"] = [(100 * x["der"] * x["speech_seconds"], x["speech_seconds"]) for x in turns]
    pairs = {title: [pair for pair in own if pair[1]] for title, own in pairs.items()}
    return {title: pooled_mean(*zip(*own, strict=True)) for title, own in pairs.items() if own}
