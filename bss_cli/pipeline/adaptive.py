"""The strategy of `adaptive`: find out what a recording holds, and learn what suits that."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bss_cli import limits
from bss_cli.analysis.count import count_sources, find_arrivals
from bss_cli.analysis.turns import Turn, merged
from bss_cli.dsp.blocks import Recording
from bss_cli.methods.spatial.noise import snr_db
from bss_cli.pipeline.clock import stage
from bss_cli.pipeline.fixed.learn import learn_filters
from bss_cli.pipeline.prepare import Prepared, check_length
from bss_cli.pipeline.result import Learned
from bss_cli.pipeline.varying.diarization import Diarization, find_turns, given_turns
from bss_cli.pipeline.varying.learn import learn_conversation, learn_crowd
from bss_cli.preparation.channels import require_channels
from bss_cli.preparation.excerpt import Excerpt, choose_spans, like_excerpt, read_excerpt
from bss_cli.recipe.model import Recipe

_MOST_SAMPLES = 8_000_000
"""In the excerpt, over all channels."""
_LEAST_ALONE_SHARE = 0.45
"""In a conversation, most speech has no other beside it."""
_NOISY_DB = 14
_MOVING_LIKENESS = 0.2
"""The outputs of a still scene correlate less than this."""


def learn_adaptive(
    prepared: Prepared,
    recipe: Recipe,
    sources: int | None,
    images: Sequence[Recording],
    turns: Sequence[Turn] | None,
) -> Learned:
    """The separator for any recording; `sources` and `turns` overrule what is found."""
    require_channels(prepared.channels, 2)
    excerpt, rule = _excerpt(prepared, recipe.learn_seconds), recipe.reference_microphone
    if turns is not None:
        seconds = prepared.recording.length / excerpt.rate
        return learn_conversation(prepared, excerpt, given_turns(turns, sources, seconds), rule)

    mixture = like_excerpt(prepared.recording, prepared.channels.used, excerpt)
    diarization = find_turns(mixture, excerpt.audio, sources)
    if _take_turns(diarization):
        return learn_conversation(prepared, excerpt, diarization, rule)

    # Sources that never stop look like one talker, so they are counted another way.
    with stage("count"):
        arrivals = find_arrivals(excerpt.audio, excerpt.rate)
        snr = snr_db(excerpt.audio, excerpt.rate)
    count, channels = sources or count_sources(arrivals), len(prepared.channels.used)
    evidence = {"onset_supports": [round(a.support, 3) for a in arrivals], "snr_db": round(snr, 1)}

    def because(reason: str, learned: Learned) -> Learned:
        return replace(learned, choice=learned.choice | {"reason": reason} | evidence)

    def crowd(reason: str) -> Learned:
        return because(reason, learn_crowd(prepared, excerpt, arrivals, count, rule))

    has_spare_microphones = count < channels and count <= len(arrivals)
    if count > channels:
        return crowd("more sources sound at once than there are microphones")
    if has_spare_microphones and snr < _NOISY_DB:
        return crowd("there is much noise, and spare microphones to reduce it")
    if count == 1:
        alone = Diarization([merged(np.concatenate(diarization.spans))], 1)
        return because("there is one source", learn_conversation(prepared, excerpt, alone, rule))
    if rule == "nearest":
        return crowd("each source is wanted at its nearest microphone")
    fixed = learn_filters(prepared, recipe, count, images)
    if has_spare_microphones and fixed.diagnosis.likeness > _MOVING_LIKENESS:
        return crowd("fixed filters leave the outputs alike, as when a source moves")
    return because("the sources sound at once, and there are enough microphones", fixed)


def _take_turns(diarization: Diarization) -> bool:
    return len(diarization.spans) > 1 and diarization.alone_share >= _LEAST_ALONE_SHARE


@stage("read")
def _excerpt(prepared: Prepared, seconds: float) -> Excerpt:
    """A sample of the whole recording, for its levels and its noise."""
    recording, used = prepared.recording, prepared.channels.used
    most = int(min(seconds * recording.rate, _MOST_SAMPLES / len(used)))
    spans = choose_spans(prepared.survey, used, recording.length, max(most, recording.rate))
    least = round(limits.SHORTEST_SECONDS * recording.rate)
    sound = int((spans[:, 1] - spans[:, 0]).sum())
    check_length(sound, least, recording.rate, "sound between the silences")
    return read_excerpt(recording, prepared.survey, spans, used)
