"""Scoring many results, and their figures as a table and as means."""

import re
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

from bss_cli.batch.running import run_all
from bss_cli.batch.trees import Entry
from bss_cli.errors import describe
from bss_cli.evaluation.means import Mean, pooled_mean
from bss_cli.evaluation.records import Scores
from bss_cli.evaluation.table import figures_by_title
from bss_cli.scoring.stored import Scoring, score_stored

TABLE_START = b"result,reference,estimate,"


@dataclass(frozen=True)
class Scored:
    """One result's scores, or why it has none."""

    name: str
    scores: Scores | None = None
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


def table_rows(name: str, scores: Scores) -> list[dict[str, object]]:
    """One row for each true source; a result that has only turns to score gets one."""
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
        rows.append(row | {"der": turns and turns.der})
    return rows


def _column(title: str) -> str:
    """A figure's title, such as "SI-SDR gain", as a column's name."""
    return re.sub("[ -]", "_", title.lower().replace("gain", "improvement")) + "_db"


def means(every: Sequence[Scores]) -> dict[str, Mean]:
    """By its title, each figure's mean over all sources that have it, and the DER in per cent."""
    sums = defaultdict(list)  # for each recording, a sum and the weight of what is in it
    for scores in every:
        for title, values in figures_by_title(scores).items():
            known = [value for value in values if value is not None]
            sums[f"{title} dB"].append((sum(known), float(len(known))))
    for turns in filter(None, (scores.diarization for scores in every)):
        sums["DER %"].append((100 * turns.der * turns.speech_seconds, turns.speech_seconds))
    kept = {title: [pair for pair in own if pair[1]] for title, own in sums.items()}
    return {title: pooled_mean(*zip(*own, strict=True)) for title, own in kept.items() if own}
