"""The strategy of `adaptive`: find out what a recording holds, and learn what suits that."""

from collections.abc import Sequence

from bss_cli import limits
from bss_cli.analysis.turns import Turn
from bss_cli.errors import InputError
from bss_cli.pipeline.clock import stage
from bss_cli.pipeline.conversation.diarization import find_turns, given_turns
from bss_cli.pipeline.conversation.learn import learn_conversation
from bss_cli.pipeline.prepare import Prepared, check_length
from bss_cli.pipeline.result import Learned
from bss_cli.preparation.channels import require_channels
from bss_cli.preparation.excerpt import Excerpt, choose_spans, like_excerpt, read_excerpt
from bss_cli.recipe.model import Recipe

_MOST_SAMPLES = 8_000_000
"""In the excerpt, over all channels."""


def learn_adaptive(
    prepared: Prepared, recipe: Recipe, sources: int | None, turns: Sequence[Turn] | None
) -> Learned:
    """The separator for any recording; `sources` and `turns` overrule what is found."""
    require_channels(prepared.channels, 2)
    with stage("read"):
        excerpt = _excerpt(prepared, recipe.learn_seconds)
    mixture = like_excerpt(prepared.recording, prepared.channels.used, excerpt)
    if turns is None:
        diarization = find_turns(mixture, excerpt.audio, sources)
    else:
        diarization = given_turns(turns, sources, mixture.length / mixture.rate)
    if diarization.wanted < (sources or 0):
        raise InputError(
            f"{sources} sources were asked for, but only {diarization.wanted} could be told apart. "
            "Leave out -n, or say who speaks when with --turns."
        )
    return learn_conversation(prepared, mixture, excerpt, diarization, recipe.reference_microphone)


def _excerpt(prepared: Prepared, seconds: float) -> Excerpt:
    """A sample of the whole recording, for its levels and its noise."""
    recording, used = prepared.recording, prepared.channels.used
    most = int(min(seconds * recording.rate, _MOST_SAMPLES / len(used)))
    spans = choose_spans(prepared.survey, used, recording.length, max(most, recording.rate))
    least = round(limits.SHORTEST_SECONDS * recording.rate)
    sound = int((spans[:, 1] - spans[:, 0]).sum())
    check_length(sound, least, recording.rate, "sound between the silences")
    return read_excerpt(recording, prepared.survey, spans, used)
