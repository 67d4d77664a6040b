"""Scores many results, and turns their scores into table rows and means."""

import re
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from bss_cli.audio.reading import digest
from bss_cli.batch.running import run_all
from bss_cli.batch.trees import Entry
from bss_cli.errors import describe
from bss_cli.evaluation.means import Mean, pooled_mean
from bss_cli.evaluation.records import Scores
from bss_cli.evaluation.table import figures_by_title
from bss_cli.result.load import intact_report
from bss_cli.scoring.stored import Scoring, score_stored

TABLE_START = b"result,reference,estimate,"


@dataclass(frozen=True)
class Scored:
    """One result's scores, or why it has none."""

    name: str
    scores: Scores | None = None
    error: str | None = None
    recording: str = ""  # an ID that all results of the same recording share


def score_entries(
    entries: Sequence[Entry], cores: int, scheduler: str | None, warn: Callable[[str], None]
) -> Generator[tuple[int, Scored]]:
    """Yield each entry's index and scores as it finishes. An error fails only its own entry."""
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
        scores = score_stored(scoring)
        return Scored(name, scores, recording=_recording(scoring, scores) or name)
    except Exception as error:
        return Scored(name, error=describe(error))


def _recording(scoring: Scoring, scores: Scores) -> str:
    """An ID for the scored recording: a hash of its reference files, or else of its input audio."""
    if references := [path for path in map(Path, scores.references) if path.is_file()]:
        return digest(references)
    result = intact_report(scoring.estimates[0])
    return result.input.sha256 if result else ""


def _absolute(scoring: Scoring) -> Scoring:
    return replace(
        scoring.reading({path: path.absolute() for path in scoring.files}),
        turns=scoring.turns and scoring.turns.absolute(),
        page=scoring.page and scoring.page.absolute(),
    )


def table_rows(name: str, scores: Scores) -> list[dict[str, object]]:
    """A result's rows of the score table: one per true source, or one if only turns were scored."""
    rows, turns, figures = [], scores.diarization, figures_by_title(scores)
    microphones = [channel + 1 for channel in scores.estimate_microphones]
    for k, number in enumerate(scores.estimate_for_reference or [None]):

        def of_estimate(items: Sequence[object], number: int | None = number) -> object:
            return items[number - 1] if number and items else None

        row = {
            "result": name,
            "reference": scores.references[k] if scores.references else None,
            "estimate": of_estimate(scores.estimates),
            "label": of_estimate(scores.estimate_labels),
            "microphone": of_estimate(microphones),
            "sources": len(scores.references) or (turns and turns.speakers),
            "sources_found": len(scores.estimates) or (turns and turns.speakers_found),
            "variant": scores.bss_eval_variant,
        }
        row |= {_column(title): values[k] for title, values in figures.items()}
        rows.append(
            row | {"der": turns and turns.der, "stoi": scores.stoi[k] if scores.stoi else None}
        )
    return rows


def _column(title: str) -> str:
    """Convert a metric's title to a column name: "SI-SDR gain" gives `si_sdr_improvement_db`."""
    return re.sub("[ -]", "_", title.lower().replace("gain", "improvement")) + "_db"


def means(every: Sequence[Scored]) -> dict[str, Mean]:
    """The mean of each metric over all scored sources, keyed by the metric's title.

    The diarization error rate (DER) is in per cent. Results of the same recording are not
    independent, so the confidence interval treats them as one sample.
    """
    # Maps a metric's title and then a recording to [sum of the values, total weight].
    sums = defaultdict[str, dict[str, list[float]]](dict)

    def add(title: str, recording: str, total: float, weight: float) -> None:
        if weight:
            before = sums[title].get(recording, [0, 0])
            sums[title][recording] = [before[0] + total, before[1] + weight]

    for scores, recording in ((one.scores, one.recording) for one in every if one.scores):
        figures = {f"{title} dB": own for title, own in figures_by_title(scores).items()}
        for title, values in (figures | {"STOI": scores.stoi}).items():
            known = [value for value in values if value is not None]
            add(title, recording, sum(known), len(known))
        if turns := scores.diarization:
            add("DER %", recording, 100 * turns.der * turns.speech_seconds, turns.speech_seconds)
    return {title: pooled_mean(*zip(*own.values(), strict=True)) for title, own in sums.items()}
