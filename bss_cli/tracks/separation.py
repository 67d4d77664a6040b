"""The result of a separation. The public `Separation` adds the way to a folder."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, gather, in_memory, pick_channels
from bss_cli.core.filters import Filters
from bss_cli.core.separator import Separator, outputs
from bss_cli.core.turns import Turn, as_spans
from bss_cli.engines.images import source_images, with_track
from bss_cli.engines.learning import Learning
from bss_cli.engines.model import Model, Varying
from bss_cli.errors import Notice, UsageError
from bss_cli.mend.repair import Repair
from bss_cli.methods.regression import closest_filters
from bss_cli.recipe.model import Recipe
from bss_cli.tracks.rest import with_rest


@dataclass(frozen=True, eq=False)
class Separated:
    """Separated sources, loudest first, and how they came about."""

    _filters: Filters | None = field(repr=False)  # None until approximate ones are computed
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
    microphones: list[int] = field(default_factory=list)
    """The channel that each source is heard at, counted from 1."""
    active_seconds: list[float] = field(default_factory=list)
    turns: list[Turn] | None = field(default=None, repr=False)
    """Who speaks when, from `adaptive`; the speakers are source1, source2 and so on."""
    labels: list[str] | None = None
    """Each source's name, or "": its microphone's owner, or its speaker in the given turns."""
    separator: dict[str, Any] = field(default_factory=dict)
    """What kind of separator was chosen, and the evidence for it."""
    repairs: list[Repair] = field(default_factory=list)
    """What was mended; the sources are the filters' output on the mended channels."""
    _varying: Varying | None = field(default=None, repr=False)
    positions: list[list[dict[str, Any]]] | None = field(default=None, repr=False)
    """For a conversation: the stretches that were joined into each source."""
    _with_rest: Varying | None = field(default=None, repr=False)
    removed_db: list[float | None] | None = None
    """Where bleed was removed: its level against each source's channel; None if there was none."""
    plan: dict[str, Any] = field(default_factory=dict, repr=False)
    """The route, the engine and its settings, and the facts that chose them."""
    music_channels: list[int] = field(default_factory=list)
    """The channels, counted from 1, that hold only played-in sound."""
    overlap_db: list[float | None] | None = None
    """For a conversation: how much cleaner each source is than its microphone in overlaps."""
    _model: Model | None = field(default=None, repr=False)
    _learning: Learning | None = field(default=None, repr=False)

    @cached_property
    def filters(self) -> Array | None:
        """(source, channel, tap), float32, with a delay of taps // 2; see `filters_are_exact`."""
        if self._filters:
            return self._filters.taps
        filters = approximate_filters(self, in_memory(self.sources, self.rate))
        return None if filters is None else filters.taps

    @property
    def filters_are_exact(self) -> bool:
        """Whether `filters` give the very `sources`. If not, the separation varies with time."""
        return bool(self._filters and self._filters.exact)

    @cached_property
    def images(self) -> Array:
        """Each source as each of the `channels` hears it (source, sample, channel), float32."""
        return np.stack(list(map(gather, images_of(self, in_memory(self.sources, self.rate)))))

    @cached_property
    def music(self) -> Array | None:
        """Those channels (sample, channel) as they came; None if there are none."""
        music = music_of(self)
        return None if music is None else gather(music)

    @cached_property
    def sources(self) -> Array:
        """The separated audio (sample, source), float32."""
        return gather(outputs(separator_of(self), self._recording))

    @cached_property
    def rest(self) -> Array | None:
        """From `adaptive`: the sources' microphone less the sources, or else what is no one's."""
        if self._with_rest:
            rest = self._with_rest.permuted(np.array([len(self.microphones)]))
            return gather(outputs(rest, self._recording))[:, 0]
        if (microphone := rest_microphone(self)) is None:
            return None
        sources = in_memory(self.sources, self.rate)
        return gather(with_rest(sources, self._recording, microphone))[:, -1].copy()


def separator_of(separation: Separated) -> Separator:
    """The separator that gives a separation's sources."""
    if separation._filters and separation.filters_are_exact:
        return separation._filters
    assert separation._varying, "a separation has fixed filters or varying ones"
    return separation._varying


def approximate_filters(separation: Separated, tracks: Recording) -> Filters | None:
    """For `adaptive`, the fixed filters closest to the sources, which lead the `tracks`."""
    if separation.turns is None:
        return None
    used = [number - 1 for number in separation.channels]
    turns = as_spans(separation.turns, len(separation.microphones))
    taps = closest_filters(separation._recording, used, tracks, turns)
    return Filters(taps, separation.rate, exact=False)


def images_of(separation: Separated, tracks: Recording) -> list[Recording]:
    """A separation's images. The first channels of `tracks` are its sources."""
    if separation._model is None:
        raise UsageError(
            "this result has no images, and they cannot be made of what is stored. Use --images."
        )
    used = [number - 1 for number in separation.channels]
    images = source_images(separation._model, separation._recording, used)
    return [
        with_track(image, pick_channels(tracks, [k]), used.index(number - 1))
        for k, (image, number) in enumerate(zip(images, separation.microphones, strict=True))
    ]


def music_of(separation: Separated) -> Recording | None:
    """A separation's played-in sound, if it has any."""
    channels = [number - 1 for number in separation.music_channels]
    return pick_channels(separation._recording, channels) if channels else None


def rest_microphone(separation: Separated) -> int | None:
    """The channel, counted from 0, that a separation has a rest of."""
    return rest_at(separation.recipe, [number - 1 for number in separation.microphones])


def rest_at(recipe: Recipe, microphones: list[int]) -> int | None:
    """The microphone that has a rest: with `adaptive`, the one that all sources share."""
    return microphones[0] if recipe.is_adaptive and len(set(microphones)) == 1 else None


def has_moved_source(separation: Separated) -> bool:
    """Whether any source is heard at another microphone than the reference."""
    return set(separation.microphones) != {separation.reference_microphone}
