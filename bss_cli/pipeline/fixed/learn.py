"""From a prepared recording to its filters: excerpt, search, finish, diagnosis."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bss_cli.analysis.advice import advise
from bss_cli.analysis.diagnosis import diagnose, learning_faults, surely_move
from bss_cli.analysis.diversity import measure_diversity
from bss_cli.analysis.microphones import choose_microphones
from bss_cli.dsp import Array, fir
from bss_cli.dsp.blocks import Recording
from bss_cli.dsp.stft import Framing
from bss_cli.dsp.threads import map_if_small
from bss_cli.errors import InputError
from bss_cli.methods import scaling
from bss_cli.methods.refinement.offset import reject_offsets
from bss_cli.methods.refinement.whole import gather_into_loudest
from bss_cli.methods.spatial.lone import lone_filters
from bss_cli.pipeline.clock import stage
from bss_cli.pipeline.fixed.frames import framings, learning_length, shortest_length
from bss_cli.pipeline.fixed.search import Found, brief_search, own_starts, search, weights_at
from bss_cli.pipeline.fixed.shorten import shortened
from bss_cli.pipeline.fixed.stages import Stages, align_at, bind_stages, source_levels
from bss_cli.pipeline.fixed.treble import decimated, joined, plan_treble, shared_out, treble_filters
from bss_cli.pipeline.prepare import Prepared, check_length
from bss_cli.pipeline.result import Learned
from bss_cli.preparation.channels import require_channels
from bss_cli.preparation.excerpt import Excerpt, choose_spans, read_excerpt, read_spans
from bss_cli.recipe.model import Recipe
from bss_cli.separators.filters import Filters


def learn_filters(
    prepared: Prepared,
    recipe: Recipe,
    sources: int | None,
    images: Sequence[Recording],
    can_track: bool = False,
) -> Learned:
    """Learn one set of filters for the whole recording from an excerpt of it.

    A caller who `can_track` moving sources gains nothing from a full search on them.
    """
    is_told = sources is not None
    sources, reference = sources or max(2, len(prepared.channels.used)), prepared.channels.reference
    require_channels(prepared.channels, max(sources, 2))
    with stage("read"):
        excerpt = _excerpt(prepared, recipe, sources)
        truth = _true_images(images, prepared, excerpt, sources) if recipe.needs_images else None
    audio, rate = excerpt.audio, excerpt.rate

    lengths = framings(recipe.stft, rate, len(audio), sources)
    if sources == 1:
        with stage("filters"):
            found = Found(lone_filters(audio, rate, lengths[0], reference), [])
        microphones, unconverged = [reference], 0.0
    else:
        found, microphones, unconverged = _search(
            prepared, recipe, excerpt, sources, lengths, truth, can_track
        )

    with stage("diagnosis"):
        diversity = measure_diversity(audio, rate)
    with stage("scaling"):
        filters = found.filters
        if recipe.keep_whole and diversity.is_one_position and len(set(microphones)) == 1:
            filters = gather_into_loudest(filters, audio)
        if len(set(microphones)) > 1:
            filters = shortened(filters, audio, rate, weights_at(excerpt, microphones))
        if equalize := scaling.METHODS[recipe.scaling.method].equalize:
            filters = equalize(filters, audio, rate, reference, recipe.scaling)
        separator = _for_all_channels(filters, microphones, prepared, excerpt)
    with stage("diagnosis"):
        outputs = fir.apply(filters, audio)
        diagnosis = diagnose(audio, outputs, rate, reference, diversity, prepared.positions)
        is_auto = recipe.stft.frame_ms == "auto" and not recipe.is_adaptive
        advice = advise(audio, rate, diagnosis, sources, is_told) if is_auto else []

    # Ahead of a refinement ICA only has to give a start, so it need not converge.
    faults = learning_faults(len(audio) / rate, sources, 0 if recipe.refine else unconverged)
    return Learned(
        separator=separator,
        choice={"kind": "fixed", "reason": "the recipe asks for fixed filters"},
        microphones=microphones,
        framing=lengths[0],
        spans=excerpt.spans,
        diagnosis=diagnosis,
        notices=[*faults, *diagnosis.notices, *advice],
        candidates=found.candidates,
        unconverged=unconverged,
    )


def _search(
    prepared: Prepared,
    recipe: Recipe,
    excerpt: Excerpt,
    sources: int,
    lengths: list[Framing],
    truth: Array | None,
    can_track: bool,
) -> tuple[Found, list[int], float]:
    """The filters, each output's microphone, and the share of bins that did not converge."""
    reference, low, low_truth = prepared.channels.reference, excerpt, truth
    factor, has_treble = plan_treble(excerpt) if len(lengths) > 1 else (1, False)
    if factor > 1:
        low = replace(excerpt, audio=decimated(excerpt.audio, factor), rate=excerpt.rate // factor)
        low_truth = None if truth is None else np.stack([decimated(one, factor) for one in truth])
        lengths = framings(recipe.stft, low.rate, len(low.audio), sources)
    bind = partial(bind_stages, recipe, reference=reference, positions=prepared.positions)
    found, microphones, unconverged = _search_at(
        partial(bind, low, images=low_truth), low, recipe, lengths, [reference] * sources, can_track
    )
    if factor > 1:
        treble = shared_out(microphones, excerpt.audio.shape[1])
        if has_treble:
            stages = bind(excerpt, microphones, images=truth)
            treble = treble_filters(stages, found.filters, factor, excerpt.rate)
        candidates = [replace(one, frame=factor * one.frame) for one in found.candidates]
        found = Found(joined(found.filters, treble, factor), candidates)
    return found, microphones, unconverged


def _search_at(
    bind: Callable[[list[int]], Stages],
    excerpt: Excerpt,
    recipe: Recipe,
    lengths: list[Framing],
    at_reference: list[int],
    can_track: bool,
) -> tuple[Found, list[int], float]:
    """What `_search` gives, at the excerpt's own rate. `bind` takes the outputs' microphones."""
    from_scratch, reference = partial(align_at, bind(at_reference)), at_reference[0]
    audio, scratch = excerpt.audio, own_starts(lengths, bool(recipe.refine))
    # If the sources move, the first start is all that a tracker needs.
    first, *others = map_if_small(from_scratch, scratch[:1] if can_track else scratch, audio.nbytes)
    levels = source_levels(first.mixture, first.demixing, excerpt.deviations)
    microphones, _ = choose_microphones(levels, reference, recipe.microphone_rule)
    stages = bind(microphones)
    filters = stages.design(first.mixture, first.demixing)
    if can_track and surely_move(fir.apply(filters, audio), audio[:, reference], excerpt.rate):
        found = brief_search(stages, lengths, filters, excerpt, recipe.stft)
    else:
        others += map(from_scratch, scratch[1 + len(others) :])
        starts = [filters, *(stages.design(one.mixture, one.demixing) for one in others)]
        found = search(stages, lengths, starts, excerpt, recipe.stft)
    return found, microphones, first.unconverged


def _excerpt(prepared: Prepared, recipe: Recipe, sources: int) -> Excerpt:
    """As much sound as the recipe may learn from, or the reason why there is too little."""
    recording, survey, used = prepared.recording, prepared.survey, prepared.channels.used
    rate = recording.rate
    shortest = shortest_length(recipe.stft, rate, sources)
    check_length(recording.length, shortest, rate, "audio")
    most = learning_length(recipe, rate, len(used), sources)
    if most < shortest:
        raise InputError(
            f"the recipe needs {shortest / rate:.1f} s to learn from, but learn_seconds and the "
            f"memory limit allow {most / rate:.1f} s. Use shorter frames or less overlap."
        )
    spans = choose_spans(recording, survey, used, max(most, shortest + 5 * survey.cell))
    check_length(int(np.diff(spans).sum()), shortest, rate, "sound between the silences")
    return read_excerpt(recording, survey, spans, used)


def _true_images(
    images: Sequence[Recording], prepared: Prepared, excerpt: Excerpt, sources: int
) -> Array:
    """The source images (N, sample, M), cut and scaled as the excerpt is."""
    channels = prepared.recording.channels
    if len(images) != sources or any(image.channels != channels for image in images):
        shapes = ", ".join(str(image.channels) for image in images)
        raise InputError(
            f"the oracle needs {sources} references with {channels} channels each, but "
            f"got {len(images)} (channels: {shapes}). Give each source's image, and set -n."
        )
    cut = np.stack([read_spans(image, excerpt.spans, prepared.channels.used) for image in images])
    cut /= excerpt.deviations
    return cut


def _for_all_channels(
    filters: Array, microphones: list[int], prepared: Prepared, excerpt: Excerpt
) -> Filters:
    """Filters (N, M, tap) for the excerpt -> filters for the recording as it is."""
    recording, survey, used = prepared.recording, prepared.survey, prepared.channels.used
    if survey.has_offset[used].any():
        offsets = survey.means[used] / excerpt.deviations
        filters = reject_offsets(filters, excerpt.audio, offsets, recording.length)
    gains = excerpt.deviations[microphones, None] / excerpt.deviations
    taps = np.zeros((len(filters), recording.channels, filters.shape[2]), np.float32)
    taps[:, used] = filters * gains[..., None]
    return Filters(taps, recording.rate)
