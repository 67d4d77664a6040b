"""The strategy of `adaptive`: find out what a recording holds, and learn what suits that."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from bss_cli.analysis.count import Arrival, count_range, count_sources, find_arrivals
from bss_cli.analysis.diagnosis import Diagnosis
from bss_cli.analysis.turns import Turn, merged
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording
from bss_cli.pipeline.fixed.learn import learn_filters
from bss_cli.pipeline.prepare import Prepared
from bss_cli.pipeline.result import Learned
from bss_cli.pipeline.scene import Scene, find_scene, spatial_excerpt
from bss_cli.pipeline.varying.diarization import given_turns
from bss_cli.pipeline.varying.learn import learn_conversation, learn_crowd
from bss_cli.recipe.model import Recipe

_NOISY_DB = 16
_ALIKE = 0.1
_EMPTY_DB = -7
"""An output that holds no source lies further below the loudest."""


def learn_adaptive(
    prepared: Prepared,
    recipe: Recipe,
    sources: int | None,
    images: Sequence[Recording],
    turns: Sequence[Turn] | None,
) -> Learned:
    """The separator for any recording; `sources` and `turns` overrule what is found."""
    rule, recording = recipe.microphone_rule, prepared.recording
    if turns is not None:
        excerpt = spatial_excerpt(prepared, recipe.learn_seconds)
        given = given_turns(turns, sources, recording.length / recording.rate)
        return learn_conversation(prepared, excerpt, given, rule)

    scene = find_scene(prepared, recipe.learn_seconds, sources)
    if scene.is_conversation:
        return learn_conversation(prepared, scene.excerpt, scene.diarization, rule)
    learned, reason = _at_once(prepared, recipe, scene, sources, images)
    return replace(learned, choice=learned.choice | {"reason": reason} | scene.evidence)


def _at_once(
    prepared: Prepared,
    recipe: Recipe,
    scene: Scene,
    sources: int | None,
    images: Sequence[Recording],
) -> tuple[Learned, str]:
    """The separator for sources that sound at once, and the reason for it."""
    count, channels = sources or scene.count, len(prepared.channels.used)

    @cache
    def fixed(count: int) -> Learned:
        can_track = count <= len(scene.arrivals) and not scene.separate
        return learn_filters(prepared, recipe, count, images, can_track)

    def crowd(front: Array | None = None) -> Learned:
        rule = recipe.microphone_rule
        return learn_crowd(prepared, scene.excerpt, scene.arrivals, count, rule, front)

    if scene.separate and (count <= channels or not sources):
        return fixed(min(count, channels)), "the sources have channels of their own"
    if scene.separate:
        scene = replace(
            scene, arrivals=find_arrivals(scene.excerpt.audio, scene.excerpt.rate, count)
        )
    if count < min(channels, len(scene.arrivals) + 1) and scene.snr_db < _NOISY_DB:
        return crowd(), "there is much noise, and spare microphones to reduce it"
    if not sources:
        count = _checked_count(scene.arrivals, channels, lambda count: fixed(count).diagnosis)
    has_delays = count <= len(scene.arrivals)
    if count > channels:
        return crowd(), "more sources sound at once than there are microphones"
    if count == 1:
        turns = [merged(np.concatenate(scene.diarization.spans))]
        return replace(fixed(1), turns=turns), "there is one source"
    if has_delays and fixed(count).diagnosis.shows_movement:
        # Directions need the microphones themselves, and spare ones serve better than filters.
        is_shared = set(fixed(count).microphones) == {prepared.channels.reference}
        is_useful = count == channels and is_shared and prepared.positions is None
        front = fixed(count).separator.taps if is_useful else None
        return crowd(front), "the sources move, so that fixed filters leak"
    return fixed(count), "the sources sound at once, and there are enough microphones"


def _checked_count(
    arrivals: list[Arrival], channels: int, separated: Callable[[int], Diagnosis]
) -> int:
    """The onsets' count, put to the test of fixed filters where it is in doubt."""
    count, (sure, possible) = count_sources(arrivals), count_range(arrivals)
    if count > channels:
        if sure > channels:
            return count
        # One source too many would leave the outputs alike, and would not drift.
        found = separated(channels)
        return channels if found.has_drift or found.likeness < _ALIKE else count
    if count == 1:  # sources that were panned differ in level alone, and have one delay
        two = separated(2)
        is_clean = two.likeness < _ALIKE and not two.has_drift
        count += two.faintest_db > _EMPTY_DB and (is_clean or possible > 1)
    while 1 < count < channels and not separated(count).has_drift:
        is_doubtful = possible > count or separated(count).likeness > _ALIKE
        if not is_doubtful or separated(count + 1).faintest_db < _EMPTY_DB:
            break
        count += 1
    return count
