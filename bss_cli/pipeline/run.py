"""The stages of a separation, in order."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bss_cli import scaling
from bss_cli.dsp import Array, fir
from bss_cli.dsp.blocks import Recording, gather
from bss_cli.dsp.stft import Framing
from bss_cli.errors import Notice
from bss_cli.metrics.diversity import measure_diversity
from bss_cli.pipeline.diagnosis import Diagnosis, diagnose
from bss_cli.pipeline.frames import framings
from bss_cli.pipeline.preparation import Prepared, prepare
from bss_cli.pipeline.rendering import Levels, measure_levels
from bss_cli.pipeline.search import Candidate, search
from bss_cli.pipeline.stages import Clock
from bss_cli.recipe.model import Recipe
from bss_cli.refinement.offset import reject_offsets
from bss_cli.refinement.whole import gather_into_loudest
from bss_cli.scaling.minimal_distortion import Images


@dataclass(frozen=True, eq=False)
class Separation:
    """Separated sources, loudest first, and how they came about."""

    filters: Array = field(repr=False)
    """(source, channel, tap), float32, with a delay of taps // 2."""
    rate: int
    recipe: Recipe
    warnings: list[Notice]
    overlap: float
    """The blind measure, from 0 (disjoint outputs) upwards. It is not an SIR."""
    directions_deg: list[float | None] | None
    """Each source's direction, if the recipe has an array."""
    channels: list[int]
    """The channels that were used, counted from 1."""
    reference_microphone: int
    dft_size: int
    """The length of the DFT in which ICA and alignment ran."""
    _recording: Recording = field(repr=False)

    @cached_property
    def sources(self) -> Array:
        """The separated audio (sample, source), float32."""
        return gather(fir.filtered(self.filters, self._recording))


@dataclass(frozen=True)
class Details:
    """What reports and output files need beyond the public result."""

    framing: Framing
    learned_samples: int
    candidates: list[Candidate]
    levels: Levels
    diagnosis: Diagnosis


def run_pipeline(
    recording: Recording,
    recipe: Recipe,
    clock: Clock,
    sources: int | None = None,
    channels: Sequence[int] | None = None,
    images: Sequence[Recording] = (),
) -> tuple[Separation, Details]:
    """Learn filters from an excerpt, and put them in the order of the whole recording's sources."""
    with clock.stage("read"):
        prepared = prepare(recording, recipe, clock, sources, channels, images)
    task = prepared.task
    lengths = framings(recipe.stft, task.rate, len(task.audio), task.sources)
    found = search(task, lengths)
    with clock.stage("diagnosis"):
        diversity = measure_diversity(task.audio, task.rate)
        diagnosis = diagnose(task, found.filters, diversity, found.unconverged)
    with clock.stage("scaling"):
        filters = found.filters
        if recipe.keep_whole and diversity.is_one_place:
            filters = gather_into_loudest(filters, task.audio)
        scaled = Images(filters, task.audio, task.rate, task.reference)
        filters = scaling.METHODS[recipe.scaling.method].run(scaled, recipe.scaling)
    with clock.stage("levels"):
        filters = _for_raw_channels(filters, prepared, recording)
        levels = measure_levels(filters, recording, clock.progress)
    order = np.argsort(-levels.powers, kind="stable")

    used, directions = prepared.channels.used, diagnosis.directions
    separation = Separation(
        filters=filters[order],
        rate=recording.rate,
        recipe=recipe,
        warnings=prepared.channels.notices + diagnosis.notices,
        overlap=diagnosis.overlap,
        directions_deg=directions and [directions[n] for n in order],
        channels=[channel + 1 for channel in used],
        reference_microphone=used[task.reference] + 1,
        dft_size=lengths[0].size,
        _recording=recording,
    )
    levels = Levels(levels.powers[order], levels.peak)
    return separation, Details(lengths[0], len(task.audio), found.candidates, levels, diagnosis)


def _for_raw_channels(filters: Array, prepared: Prepared, recording: Recording) -> Array:
    """Filters for the cleaned excerpt -> filters for the recording as it is."""
    if prepared.offsets is not None:
        filters = reject_offsets(filters, prepared.task.audio, prepared.offsets, recording.length)
    deviations = prepared.deviations
    raw = np.zeros((len(filters), recording.channels, filters.shape[2]), np.float32)
    gains = deviations[prepared.task.reference] / deviations
    raw[:, prepared.channels.used] = filters * gains[:, None]
    return raw
