"""Summarizes each condition over the recordings, and compares it with the best one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from bss_cli.batch.comparing import method_seconds
from bss_cli.batch.job import Outcome
from bss_cli.batch.scoring import table_rows
from bss_cli.evaluation.means import Mean, holm_corrected, paired_p_value, plain_mean
from bss_cli.experiment.conditions import Condition
from bss_cli.experiment.runs import Case


@dataclass(frozen=True)
class Standing:
    """One condition's scores. The statistics are None if it failed on every recording."""

    condition: Condition
    outcomes: list[Outcome]  # one for each recording
    values: list[float | None]  # the value of the ranking metric on each recording
    mean: Mean | None = None
    difference: Mean | None = None  # the mean paired difference from the best condition
    p_value: float | None = None
    sir_gain_db: float | None = None
    seconds: float | None = None

    @property
    def is_blind(self) -> bool:
        """Whether the condition separated every recording without using the references."""
        return all(one.result.blind is not False for one in self.outcomes if one.result)


@dataclass(frozen=True)
class Summary:
    """The result of an experiment. `standings` has the conditions' scores, best first."""

    standings: list[Standing]
    cases: Sequence[Case]
    # The indices of the recordings (`cases`) on which every condition has a score. A condition that
    # failed on all recordings does not count here.
    compared: list[int]
    # True if conditions are ranked by SDR improvement. Otherwise they are ranked by the overlap of
    # their outputs, which needs no references.
    is_scored: bool


def summarize(
    cases: Sequence[Case], conditions: Sequence[Condition], grid: Sequence[Sequence[Outcome]]
) -> Summary:
    """Rank the conditions. `grid` has a row for each recording, and a column for each condition."""
    is_scored = any(one.sdr_gain_db is not None for row in grid for one in row)
    standings = [
        Standing(
            condition, list(own), [x.sdr_gain_db if is_scored else x.blind_overlap for x in own]
        )
        for condition, own in zip(conditions, zip(*grid, strict=True), strict=True)
    ]
    working = [one for one in standings if set(one.values) != {None}]
    # Compare only on recordings that every working condition has a score for. Otherwise a condition
    # would gain by failing on the hard recordings.
    compared = [k for k in range(len(cases)) if all(x.values[k] is not None for x in working)]
    if not (compared and working):
        return Summary(standings, cases, [], is_scored)

    def values(one: Standing) -> list[float]:
        return [one.values[k] or 0.0 for k in compared]

    best, *others = sorted(working, key=lambda one: fmean(values(one)), reverse=is_scored)
    gaps = [[a - b for a, b in zip(values(one), values(best), strict=True)] for one in others]
    p_values = holm_corrected([p for gap in gaps if (p := paired_p_value(gap)) is not None])
    ranked = [best] + [
        replace(one, difference=plain_mean(gap), p_value=p_values[k] if p_values else None)
        for k, (one, gap) in enumerate(zip(others, gaps, strict=True))
    ]
    ranked = [_with_means(one, values(one), compared) for one in ranked]
    failed = [one for one in standings if set(one.values) == {None}]
    return Summary(ranked + failed, cases, compared, is_scored)


def _with_means(one: Standing, values: list[float], compared: list[int]) -> Standing:
    outcomes = [one.outcomes[k] for k in compared]
    gains = [gain for outcome in outcomes if (gain := outcome.sir_gain_db) is not None]
    return replace(
        one,
        mean=plain_mean(values),
        sir_gain_db=fmean(gains) if len(gains) == len(outcomes) else None,
        seconds=fmean(method_seconds(outcome.result) for outcome in outcomes if outcome.result),
    )


def as_json(summary: Summary) -> dict[str, Any]:
    """What `bss compare --json` prints."""
    unit = "_db" if summary.is_scored else ""

    def entry(one: Standing) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        for title, mean in ("mean", one.mean), ("difference", one.difference):
            figures[title + unit] = mean and mean.value
            has_interval = mean and mean.low is not None
            figures[f"{title}_interval{unit}"] = mean[1:3] if mean and has_interval else None
        own = {"name": one.condition.name, "recipe": one.condition.recipe}
        return own | {
            "settings": one.condition.values,
            "blind": one.is_blind,
            **figures,
            "p_value": one.p_value,
            "sir_improvement_db": one.sir_gain_db,
            "run_seconds": one.seconds,
            "recordings": one.mean.recordings if one.mean else 0,
            "errors": [outcome.error for outcome in one.outcomes if outcome.error],
        }

    basis = "sdr_improvement_db" if summary.is_scored else "blind_overlap"
    return {"ranked_by": basis, "results": list(map(entry, summary.standings))}


def score_rows(summary: Summary) -> list[dict[str, object]]:
    """The rows of the experiment's score table.

    They have the columns of `bss eval --table`, plus the condition, its run time and the manifest's
    extra columns.
    """
    rows = []
    for k, case in enumerate(summary.cases):
        for one in summary.standings:
            if not (result := one.outcomes[k].result) or not (scores := result.scores):
                continue
            files = [str(one.outcomes[k].job.folder / source.file) for source in result.sources]
            added = {"recording": case.name, "recipe": one.condition.recipe, **one.condition.values}
            name = f"{case.name}/{one.condition.folder}"
            for row in table_rows(name, scores.model_copy(update={"estimates": files})):
                row |= added | {"run_seconds": method_seconds(result)}
                rows.append(row | {key: x for key, x in case.columns.items() if key not in row})
    return rows
