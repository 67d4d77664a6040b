"""A job's separator, learned or read, and the audio files that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bss_cli.batch.job import Options
from bss_cli.dsp.blocks import Recording
from bss_cli.errors import Notice
from bss_cli.evaluation.scores import check_references
from bss_cli.files.filters import check_fit, export_filters
from bss_cli.files.report import Report, separation_fields
from bss_cli.files.writing import ENCODINGS, safe_gain, source_names, write_sources
from bss_cli.pipeline.clock import with_progress
from bss_cli.pipeline.result import separator_of
from bss_cli.pipeline.run import output_levels, run_pipeline
from bss_cli.recipe.model import Recipe
from bss_cli.separators import Separator, outputs
from bss_cli.separators.filters import Filters
from bss_cli.separators.levels import Levels


@dataclass(frozen=True)
class Solution:
    """A separator for a recording, and what the report says of it."""

    separator: Separator
    levels: Levels
    fields: Report
    dft_size: int | None = None
    reference: int = 0
    notices: list[Notice] = field(default_factory=list)


def learn(
    recipe: Recipe, recording: Recording, references: Sequence[Recording], options: Options
) -> Solution:
    """The solution of `bss separate`."""
    if references:
        check_references([recording], references)
    separation, learned, levels = run_pipeline(
        recording, recipe, options.sources, options.channels, references
    )
    return Solution(
        separator_of(separation),
        levels,
        separation_fields(separation, learned),
        separation.dft_size,
        separation.reference_microphone - 1,
        separation.warnings,
    )


def reuse(filters: Filters, recording: Recording, origin: str) -> Solution:
    """The solution of `bss apply`."""
    check_fit(filters, recording)
    return Solution(filters, output_levels(filters, recording), {"applied_filters": origin})


def write_solution(
    folder: Path, solution: Solution, recording: Recording, options: Options
) -> Report:
    """Write the sources and their filters, and describe them."""
    encoding = ENCODINGS[options.encoding]
    gain = safe_gain(solution.levels.peak, encoding)
    separator = solution.separator.scaled(gain)
    filters = None
    if separator.taps is not None:
        filters = export_filters(folder, Filters(separator.taps, recording.rate), options.exports)

    names = source_names(separator.sources, encoding)
    sources = with_progress(outputs(separator, recording), "write")
    write_sources([folder / name for name in names], sources, encoding)
    levels = 10 * np.log10(solution.levels.powers * gain**2 + 1e-300)
    return {
        "output": {"format": options.encoding, "gain": gain},
        "filters": filters,
        "sources": [
            {"file": name, "level_db": round(level, 2)}
            for name, level in zip(names, levels.tolist(), strict=True)
        ],
    }
