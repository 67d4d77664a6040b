"""A separation from start to end: prepare, learn a separator, and put its outputs in order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bss_cli.analysis.turns import Turn, as_turns, loud_spans
from bss_cli.dsp.blocks import Recording
from bss_cli.pipeline.clock import stage, with_progress
from bss_cli.pipeline.fixed.learn import learn_filters
from bss_cli.pipeline.prepare import Count, Prepared, check_request, prepare
from bss_cli.pipeline.result import Learned, Separation, rest_at
from bss_cli.recipe.model import Recipe
from bss_cli.separators import Separator, outputs
from bss_cli.separators.chain import chained
from bss_cli.separators.levels import CELL_SECONDS, Levels, measure_levels
from bss_cli.separators.rest import with_rest


def run_pipeline(
    recording: Recording,
    recipe: Recipe,
    sources: Count = None,
    channels: Sequence[int] | None = None,
    images: Sequence[Recording] = (),
    turns: Sequence[Turn] | None = None,
) -> tuple[Separation, Learned, Levels]:
    """The separation with its loudest source first, how it was learned, and its levels."""
    check_request(recipe, sources, bool(images), turns is not None)
    with stage("read"):
        prepared = prepare(recording, recipe, channels, sources)
    learned = _learn_dry(prepared, recipe, sources, images, turns)

    used = prepared.channels.used
    microphones = [used[m] for m in learned.microphones]
    rest = rest_at(recipe, microphones)
    levels = output_levels(learned.separator, prepared.recording, rest)
    ranking = np.argsort(-levels.powers, kind="stable")
    levels, separator = levels.permuted(ranking), learned.separator.permuted(ranking)

    if learned.turns is None:
        spans = [loud_spans(envelope, CELL_SECONDS) for envelope in levels.envelopes]
    else:
        spans = [learned.turns[n] for n in ranking]
    directions = learned.diagnosis.directions
    separation = Separation(
        filters=separator.taps,
        rate=recording.rate,
        recipe=recipe,
        warnings=prepared.channels.notices + learned.notices,
        overlap=learned.diagnosis.overlap,
        directions_deg=directions and [directions[n] for n in ranking],
        channels=[channel + 1 for channel in used],
        reference_microphone=(used[prepared.channels.reference] if rest is None else rest) + 1,
        dft_size=learned.framing.size,
        _recording=prepared.recording,
        microphones=[microphones[n] + 1 for n in ranking],
        active_seconds=[round(float(np.diff(own).sum()), 2) for own in spans],
        turns=as_turns(spans) if recipe.is_adaptive else None,
        labels=learned.labels and [learned.labels[n] for n in ranking],
        separator=learned.choice,
        _varying=separator if separator.taps is None else None,
    )
    return separation, learned, levels


def _learn_dry(
    prepared: Prepared,
    recipe: Recipe,
    sources: Count,
    images: Sequence[Recording],
    turns: Sequence[Turn] | None,
) -> Learned:
    """The separator, behind the dereverberation if the recipe asks for that."""
    if not recipe.dereverb:
        return _learn(prepared, recipe, sources, images, turns)
    from bss_cli.pipeline.dereverb import dereverberate

    drier, front, evidence = dereverberate(prepared, recipe.learn_seconds)
    if front:
        images = [outputs(front, one) if one.channels == front.channels else one for one in images]
    learned = _learn(drier, recipe, sources, images, turns)
    separator = chained(front, learned.separator) if front else learned.separator
    return replace(learned, separator=separator, choice=learned.choice | {"dereverb": evidence})


def _learn(
    prepared: Prepared,
    recipe: Recipe,
    sources: Count,
    images: Sequence[Recording],
    turns: Sequence[Turn] | None,
) -> Learned:
    """The recipe's strategy. Each is imported when it runs, to keep the default's start quick."""
    if recipe.is_adaptive:
        from bss_cli.pipeline.adaptive import learn_adaptive

        return learn_adaptive(
            prepared, recipe, None if sources == "auto" else sources, images, turns
        )
    if sources == "auto":
        from bss_cli.pipeline.scene import find_scene

        sources = find_scene(prepared, recipe.learn_seconds).count
    if recipe.separator == "fixed":
        return learn_filters(prepared, recipe, sources, images)
    from bss_cli.pipeline.varying.baselines import learn_baseline

    return learn_baseline(prepared, recipe, sources)


@stage("levels")
def output_levels(separator: Separator, recording: Recording, rest: int | None = None) -> Levels:
    """The levels of a separator's outputs; the peak covers their `rest` at a microphone too."""
    tracks = with_rest(outputs(separator, recording), recording, rest)
    return measure_levels(with_progress(tracks, "levels"), separator.sources)
