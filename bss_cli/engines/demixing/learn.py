"""Learns fixed filters: picks an excerpt, searches for filters, then scales and diagnoses them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.resampling import decimated
from bss_cli.core.filters import Filters
from bss_cli.core.progress import stage
from bss_cli.engines.demixing.bands import Searched, search_bands
from bss_cli.engines.demixing.frames import framings, learning_length, shortest_length
from bss_cli.engines.demixing.search import weights_at
from bss_cli.engines.demixing.shorten import shortened
from bss_cli.engines.demixing.stages import align_at, bind_stages, output_microphones
from bss_cli.engines.diagnosis import diagnose, learning_faults
from bss_cli.engines.diversity import measure_diversity
from bss_cli.engines.learning import Learning
from bss_cli.engines.movement import Movement
from bss_cli.errors import InputError, Notice
from bss_cli.layout.channels import require_channels
from bss_cli.layout.excerpt import MOSTLY_TREBLE, Excerpt, read_spans
from bss_cli.layout.prepared import Prepared, check_length, excerpt_of
from bss_cli.methods import permutation, scaling
from bss_cli.methods.refinement.offset import reject_offsets
from bss_cli.methods.refinement.whole import gather_into_loudest
from bss_cli.methods.spatial.lone import lone_filters
from bss_cli.recipe.loading import load_recipe
from bss_cli.recipe.model import Recipe
from bss_cli.recipe.request import Request


@dataclass(frozen=True)
class Demixed:
    """Fixed filters for a prepared recording."""

    filters: Filters
    microphones: list[int]  # the used channel that each output is scaled to, as an index
    learning: Learning
    notices: list[Notice]
    excerpt: Excerpt  # the audio on which the filters were diagnosed
    outputs: Array  # (sample, N), the separated `excerpt`
    is_cut_short: bool  # whether the search stopped early, because the sources seemed to move


def learn_filters(
    prepared: Prepared, request: Request, sources: int | None, give_up: Movement | None
) -> Demixed:
    """Learn one set of filters for the whole recording from an excerpt of it.

    The search is cut short if the first ICA result shows source movement above the thresholds in
    `give_up`.
    """
    recipe, images = request.recipe, prepared.like_mixture(request.images)
    sources, reference = sources or max(2, len(prepared.channels.used)), prepared.channels.reference
    require_channels(prepared.channels, max(sources, 2))
    excerpt = _excerpt(prepared, recipe, sources)
    with stage("read"):
        truth = _true_images(images, prepared, excerpt, sources) if recipe.needs_images else None
    audio, rate = excerpt.audio, excerpt.rate

    lengths = framings(recipe.stft, rate, len(audio), sources)
    factor = excerpt.spare_factor(MOSTLY_TREBLE)
    low = excerpt.narrowed(factor)
    if sources == 1:
        with stage("filters"):
            found = Searched(lone_filters(audio, rate, lengths[0], reference), [], [reference], 0)
    else:
        # Splitting into two bands saves time only if several frame lengths are tried. It is also
        # ruled out if the aligner needs microphone positions or source images, which do not apply
        # to the frequency-shifted upper band.
        asked = permutation.METHODS[recipe.permutation.method].asks_for
        is_split = len(lengths) > 1 and not {"positions", "images"} & set(asked)
        band = low if is_split else excerpt
        found = search_bands(prepared, recipe, excerpt, band, sources, truth, give_up)
    microphones, unconverged = found.microphones, found.unconverged

    with stage("diagnosis"):
        diversity = measure_diversity(low.audio, low.rate)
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
        outputs = decimated(fir.apply(filters, audio), factor)
        diagnosis = diagnose(low.audio, outputs, low.rate, reference, diversity, prepared.positions)

    # If a refinement follows, ICA only initialises it, and so need not converge.
    faults = learning_faults(len(audio) / rate, sources, 0 if recipe.refine else unconverged)
    learning = Learning(lengths[0], excerpt.spans, diagnosis, found.candidates, unconverged)
    notices = [*faults, *diagnosis.notices]
    return Demixed(separator, microphones, learning, notices, low, outputs, found.is_cut_short)


def rough_outputs(excerpt: Excerpt, sources: int, reference: int) -> tuple[Array, list[int]]:
    """Run ICA at one frame length, in a fifth of the full search's time.

    Return the outputs (sample, N), and the microphone that each is scaled to. The outputs are used
    to count the sources, so they always come from the default recipe, whatever the user has set.
    """
    recipe = load_recipe()
    stages = bind_stages(recipe, excerpt, [reference] * sources, reference, None, None)
    framing = framings(recipe.stft, excerpt.rate, len(excerpt.audio), sources)[0]
    aligned = align_at(stages, framing)
    # At the reference microphone, a source with a close microphone of its own may be too faint to
    # be counted.
    microphones = output_microphones(aligned, excerpt, reference, recipe.microphone_rule)
    stages = bind_stages(recipe, excerpt, microphones, reference, None, None)
    return fir.apply(stages.design(aligned.mixture, aligned.demixing), excerpt.audio), microphones


def _excerpt(prepared: Prepared, recipe: Recipe, sources: int) -> Excerpt:
    """Return the longest excerpt that the recipe allows. Raise InputError if it is too short."""
    recording, used = prepared.recording, prepared.channels.used
    rate = recording.rate
    shortest = shortest_length(recipe.stft, rate, sources)
    check_length(recording.length, shortest, rate, "audio")
    most = learning_length(recipe, rate, len(used), sources)
    if most < shortest:
        raise InputError(
            f"the recipe needs {shortest / rate:.1f} s to learn from, but learn_seconds and the "
            f"memory limit allow {most / rate:.1f} s. Use shorter frames or less overlap."
        )
    return excerpt_of(prepared, max(most, shortest + 5 * prepared.survey.cell), shortest)


def _true_images(
    images: Sequence[Recording], prepared: Prepared, excerpt: Excerpt, sources: int
) -> Array:
    """Return the true source images (N, sample, M) with the excerpt's time spans and gains."""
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
    """Convert filters (N, M, tap) for the normalised excerpt into filters for the recording."""
    recording, survey, used = prepared.recording, prepared.survey, prepared.channels.used
    if survey.has_offset[used].any():
        offsets = survey.means[used] / excerpt.deviations
        filters = reject_offsets(filters, excerpt.audio, offsets, recording.length)
    return Filters(excerpt.widened(filters, microphones, used, recording.channels), recording.rate)
