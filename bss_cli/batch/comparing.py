"""Compares recipes on one recording: makes their jobs, ranks them and matches their sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from pathlib import Path

from bss_cli.audio.reading import AudioFile
from bss_cli.batch.job import Job, Outcome
from bss_cli.core.dsp.blocks import gather, loudest_start
from bss_cli.evaluation.matching import match_signals
from bss_cli.recipe.model import Recipe
from bss_cli.result.filter_files import exact_filters
from bss_cli.result.open_audio import open_sources
from bss_cli.result.report import Result

RANKING_FORMATS = {
    "rank": "d",
    "SDR gain dB": ".1f",
    "SIR gain dB": ".1f",
    "blind overlap": ".4f",
    "time s": ".2f",
}

_MATCH_SAMPLES = 1 << 20
_COMMON = ("compile", "read", "repair", "evaluate", "html")


@dataclass(frozen=True)
class Entry:
    """One recipe's entry in a comparison."""

    name: str
    outcome: Outcome
    seconds: float | None
    # Item k is the index of this recipe's source that matches source k of the best recipe, or None.
    # The indices of this recipe's unmatched sources come at the end.
    permutation: list[int | None]

    @property
    def title(self) -> str:
        """The recipe's name, marked "(not blind)" if the separation used the true sources."""
        result = self.outcome.result
        return f"{self.name} (not blind)" if result and result.blind is False else self.name

    @property
    def matched_sources(self) -> list[int | None]:
        """The source indices in `permutation`, as numbers that count from 1."""
        return [None if n is None else n + 1 for n in self.permutation]


@dataclass(frozen=True)
class Comparison:
    """The entries, best first and failures last. `basis` names the metric that ranked them."""

    entries: list[Entry]
    basis: str

    @property
    def caption(self) -> str:
        """A caption that explains the ranking."""
        if self.basis == "blind_overlap":
            return "Ranked by the blind overlap of the outputs: lower is better. It is not an SIR."
        return "Ranked by SDR improvement against the references."

    @property
    def rows(self) -> list[dict[str, object]]:
        """The ranking as table rows. `RANKING_FORMATS` has the formats of the numeric columns."""
        return [
            {
                "rank": number if entry.outcome.result else None,
                "recipe": entry.title,
                "SDR gain dB": entry.outcome.sdr_gain_db,
                "SIR gain dB": entry.outcome.sir_gain_db,
                "blind overlap": entry.outcome.blind_overlap,
                "time s": entry.seconds,
                "sources": " ".join(str(n or "-") for n in entry.matched_sources) or "failed",
            }
            for number, entry in enumerate(self.entries, start=1)
        ]


def labels(configs: Sequence[str]) -> list[str]:
    """A distinct folder name for each recipe."""
    return distinct([Path(config).stem.lstrip(".") or "recipe" for config in configs])


def distinct(stems: Sequence[str]) -> list[str]:
    """Make folder names unique by appending -2, -3 and so on. Case is ignored in comparing them."""
    names: dict[str, str] = {}
    for stem in stems:
        choices = chain([stem], (f"{stem}-{number}" for number in count(2)))
        name = next(name for name in choices if name.casefold() not in names)
        names[name.casefold()] = name
    return list(names.values())


def method_seconds(result: Result) -> float:
    """The time that a recipe took, without the stages that all recipes have in common."""
    return round(sum(time for stage, time in result.seconds.items() if stage not in _COMMON), 3)


def with_recipe(job: Job, name: str, config: str, recipe: Recipe) -> Job:
    """A copy of `job` that runs this recipe and writes to the subfolder `name`."""
    options = replace(job.options, recipe=recipe.as_given(), config=config)
    turns = job.turns if recipe.is_adaptive else None
    return replace(job, folder=job.folder / name, options=options, turns=turns)


def rank(outcomes: dict[str, Outcome]) -> Comparison:
    """Rank the recipes' outcomes, and match each recipe's sources to the best recipe's.

    `outcomes` is keyed by recipe name. The metric is the SDR improvement if every successful run
    has that score. Otherwise it is the overlap of the outputs, which needs no references.
    """
    finished = {name: outcome.result for name, outcome in outcomes.items() if outcome.result}
    gains = {name: gain for name in finished if (gain := outcomes[name].sdr_gain_db) is not None}
    if finished and len(gains) == len(finished):
        basis, costs = "sdr_improvement_db", {name: -gain for name, gain in gains.items()}
    else:
        basis = "blind_overlap"
        costs = {name: outcomes[name].blind_overlap or 0 for name in finished}

    entries, model, start = [], None, 0
    for name in sorted(finished, key=costs.__getitem__):
        outcome = outcomes[name]
        sources = open_sources(outcome.job.folder, finished[name])
        if model is None:
            start = loudest_start(sources, _MATCH_SAMPLES)
            model = gather(sources, start, _MATCH_SAMPLES)
        matches = match_signals(model, gather(sources, start, _MATCH_SAMPLES))
        matches += [n for n in range(sources.channels) if n not in matches]
        entries.append(Entry(name, outcome, method_seconds(finished[name]), matches))
    failed = [Entry(name, o, None, []) for name, o in outcomes.items() if name not in finished]
    return Comparison(entries + failed, basis)


def write_page(path: Path, mixture: AudioFile, comparison: Comparison) -> None:
    """Write an HTML page with every recipe's sources, ordered to match the best recipe's."""
    from bss_cli.exports.pages.result import Version, write_result  # matplotlib is slow to import

    versions = []
    for entry in comparison.entries:
        if result := entry.outcome.result:
            folder = entry.outcome.job.folder
            sources = open_sources(folder, result)
            filters = exact_filters(folder)
            versions.append(
                Version(result, result.scores, sources, filters, entry.name, entry.permutation)
            )
    errors = [f"{e.name}: {e.outcome.error}" for e in comparison.entries if e.outcome.error]
    ranking = {"rows": comparison.rows, "formats": RANKING_FORMATS, "caption": comparison.caption}
    write_result(path, mixture.path.name, mixture, versions, ranking, errors)
