"""The strategy of `adaptive`: find out what a recording holds, and learn what suits that."""

from collections.abc import Sequence
from dataclasses import replace

from bss_cli.analysis.turns import Turn
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording
from bss_cli.pipeline.fixed.learn import learn_filters
from bss_cli.pipeline.prepare import Prepared
from bss_cli.pipeline.result import Learned
from bss_cli.pipeline.scene import find_scene, spatial_excerpt
from bss_cli.pipeline.varying.diarization import given_turns
from bss_cli.pipeline.varying.learn import learn_conversation, learn_crowd
from bss_cli.preparation.channels import require_channels
from bss_cli.recipe.model import Recipe

_NOISY_DB = 16


def learn_adaptive(
    prepared: Prepared,
    recipe: Recipe,
    sources: int | None,
    images: Sequence[Recording],
    turns: Sequence[Turn] | None,
) -> Learned:
    """The separator for any recording; `sources` and `turns` overrule what is found."""
    rule, recording = recipe.reference_microphone, prepared.recording
    if turns is not None:
        require_channels(prepared.channels, 2)
        excerpt = spatial_excerpt(prepared, recipe.learn_seconds)
        given = given_turns(turns, sources, recording.length / recording.rate)
        return learn_conversation(prepared, excerpt, given, rule)

    scene = find_scene(prepared, recipe.learn_seconds, sources)
    if scene.is_conversation:
        return learn_conversation(prepared, scene.excerpt, scene.diarization, rule)
    count, channels = sources or scene.count, len(prepared.channels.used)

    def because(reason: str, learned: Learned) -> Learned:
        return replace(learned, choice=learned.choice | {"reason": reason} | scene.evidence)

    def crowd(reason: str, front: Array | None = None) -> Learned:
        learned = learn_crowd(prepared, scene.excerpt, scene.arrivals, count, rule, front)
        return because(reason, learned)

    has_delays = count <= len(scene.arrivals)
    if count > channels:
        return crowd("more sources sound at once than there are microphones")
    if has_delays and count < channels and scene.snr_db < _NOISY_DB:
        return crowd("there is much noise, and spare microphones to reduce it")
    if rule == "nearest" and has_delays:
        return crowd("each source is wanted at its nearest microphone")
    fixed = learn_filters(prepared, recipe, count, images)
    if count == 1:
        return because("there is one source", fixed)
    if has_delays and fixed.diagnosis.shows_movement:
        # Directions need the microphones themselves, and spare ones serve better than filters.
        is_useful = count == channels and prepared.positions is None
        front = fixed.separator.taps if is_useful else None
        return crowd("the sources move, so that fixed filters leak", front)
    return because("the sources sound at once, and there are enough microphones", fixed)
