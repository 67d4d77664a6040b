"""The order of `adaptive`'s steps: positions, kinds and people, then the separator for them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.turns import Turn
from bss_cli.demixing.learn import learn_filters
from bss_cli.frontend.band import narrowed, speech_factor
from bss_cli.frontend.prepare import Prepared, spatial_excerpt
from bss_cli.methods.bleed.levels import is_multitrack
from bss_cli.models.at_once import because, count_at_once, learn_at_once
from bss_cli.models.conversation import learn_conversation
from bss_cli.recipe.model import Recipe
from bss_cli.scene.diarize import Diarization, diarize
from bss_cli.scene.gains import evened, find_riding, with_riding
from bss_cli.scene.given import with_given_turns
from bss_cli.scene.scene import find_crowd, find_talkers, speech_band
from bss_cli.tracks.separation import Learned


def learn_adaptive(
    prepared: Prepared,
    recipe: Recipe,
    sources: int | None,
    images: Sequence[Recording],
    turns: Sequence[Turn] | None,
) -> Learned:
    """The separator for any recording; `sources` and `turns` overrule what is found."""
    excerpt, channels = spatial_excerpt(prepared, recipe.learn_seconds), len(prepared.channels.used)
    speech, low = speech_band(prepared, excerpt), narrowed(excerpt, speech_factor(excerpt.rate))
    found, rule = find_talkers(speech, low), recipe.microphone_rule

    def people_in(found: Diarization) -> Diarization:
        if turns is not None:
            seconds = prepared.recording.length / prepared.recording.rate
            return with_given_turns(found, turns, sources, seconds)
        return diarize(found.activity, found.seats, sources) if sources else found

    told, wanted = people_in(found), None if turns else sources
    is_talk = found.has_speech and found.takes_turns and not found.mostly_overlaps
    is_free = not turns and sources in (None, channels) and not isinstance(rule, int)
    if is_free and not is_talk and is_multitrack(low.audio, low.rate):
        from bss_cli.models.bleed import learn_bleed  # scipy.signal is slow to import

        return learn_bleed(prepared, recipe)
    if (turns or told.takes_turns) and (riding := find_riding(prepared, speech, told)):
        # Riding gains made false positions, so the people are found anew.
        even = evened(prepared, riding)
        sample = spatial_excerpt(even, recipe.learn_seconds)
        anew = people_in(find_talkers(speech_band(even, sample), sample))
        learned = learn_conversation(even, sample, anew, wanted, rule)
        return with_riding(learned, riding, prepared.channels.used)
    if turns is not None:
        return learn_conversation(prepared, excerpt, told, wanted, rule)
    crowd = find_crowd(low, found, sources)

    @cache
    def fixed(count: int) -> Learned:
        can_track = not crowd or (count <= len(crowd.arrivals) and not crowd.separate)
        return learn_filters(prepared, recipe, count, images, can_track)

    if crowd is None:
        # Where people mostly speak together and keep still, fixed filters cancel them better.
        count = sources or len(found.people)
        if found.mostly_overlaps and 1 < count <= channels and not fixed(count).diagnosis.has_drift:
            return because(fixed(count), "the sources sound at once, and keep still")
    else:
        count = sources or count_at_once(crowd, channels, fixed)
        is_lively = count == 1 and not (crowd.is_noisy or found.is_one_still_source)
        is_one_at_a_time = told.takes_turns or is_lively
        if crowd.count > 1 or not is_one_at_a_time:
            learned = learn_at_once(prepared, excerpt, crowd, count, fixed, rule)
            return replace(learned, turns=found.turns[:1] or None) if count == 1 else learned
    return learn_conversation(prepared, excerpt, told, sources, rule)
