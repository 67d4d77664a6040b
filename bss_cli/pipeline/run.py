"""A separation from start to end: prepare, learn a separator, and put its outputs in order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bss_cli.dsp.blocks import Recording
from bss_cli.pipeline.clock import stage, with_progress
from bss_cli.pipeline.fixed.learn import learn_filters
from bss_cli.pipeline.prepare import check_request, prepare
from bss_cli.pipeline.result import Learned, Separation
from bss_cli.recipe.model import Recipe
from bss_cli.separators import Separator, outputs
from bss_cli.separators.levels import Levels, measure_levels


def run_pipeline(
    recording: Recording,
    recipe: Recipe,
    sources: int | None = None,
    channels: Sequence[int] | None = None,
    images: Sequence[Recording] = (),
) -> tuple[Separation, Learned, Levels]:
    """The separation with its loudest source first, how it was learned, and its levels."""
    check_request(recipe, sources, bool(images))
    with stage("read"):
        prepared = prepare(recording, recipe, sources, channels)
    learned = learn_filters(prepared, recipe, images)
    levels = output_levels(learned.separator, prepared.recording)

    loudest_first = np.argsort(-levels.powers, kind="stable")
    separator = learned.separator.permuted(loudest_first)
    used, directions = prepared.channels.used, learned.diagnosis.directions
    assert separator.taps is not None
    separation = Separation(
        filters=separator.taps,
        rate=recording.rate,
        recipe=recipe,
        warnings=prepared.channels.notices + learned.notices,
        overlap=learned.diagnosis.overlap,
        directions_deg=directions and [directions[n] for n in loudest_first],
        channels=[channel + 1 for channel in used],
        reference_microphone=used[prepared.channels.reference] + 1,
        dft_size=learned.framing.size,
        _recording=prepared.recording,
    )
    return separation, learned, replace(levels, powers=levels.powers[loudest_first])


@stage("levels")
def output_levels(separator: Separator, recording: Recording) -> Levels:
    """The levels of a separator's outputs over a whole recording."""
    return measure_levels(with_progress(outputs(separator, recording), "levels"))
