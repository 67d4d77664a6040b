"""Puts a room's music and test tones in the rest track, and marks the music for the mixdown."""

from dataclasses import replace

import numpy as np

from bss_cli.core.dsp.levels import cell_seconds
from bss_cli.core.turns import merged
from bss_cli.engines.fit import Fit
from bss_cli.engines.model import Varying
from bss_cli.layout.prepared import Prepared
from bss_cli.layout.records import times_of
from bss_cli.layout.spans.finding import sounds_left_out
from bss_cli.recipe.model import Recipe
from bss_cli.tracks.render import Rendered, remainder_of


def with_music_in_rest(fit: Fit, prepared: Prepared, recipe: Recipe) -> Fit:
    """Add the music and test tones that were cut out before separation to the residual track.

    Each sound is copied from the channel where it is loudest.
    """
    separator, channels = fit.separator, prepared.channels
    if not prepared.cut.removes_sound or remainder_of(fit, prepared, recipe) is not None:
        # Either no sound was cut out, or the residual is the input minus the sources and so already
        # contains that sound.
        return fit
    assert isinstance(separator, Varying)
    spans = sounds_left_out(prepared.history.layout, channels.in_input)
    for channel, origin in zip(channels.used, channels.in_input, strict=True):
        if own := [one for one in spans if one.channels[0] == origin]:
            separator = separator.with_more_rest(channel, times_of(own) * prepared.recording.rate)
    return replace(fit, separator=separator)


def with_played_in(fit: Fit, rendered: Rendered, prepared: Prepared) -> Fit:
    """Add to `fit.played_in` the detected music spans whose energy is mostly in the rest track."""
    count, room = len(fit.sources.channels), set(prepared.channels.in_input)
    music = [x for x in prepared.history.layout.spans if x.kind == "music" and room & {*x.channels}]
    if not music or rendered.audio.channels == count:
        return fit
    spans, envelopes = times_of(music), rendered.levels.envelopes
    cells = (spans / cell_seconds(rendered.audio.rate)).round().astype(int)
    is_in_rest = [envelopes[count, a:b].sum() > envelopes[:count, a:b].sum() for a, b in cells]
    return replace(fit, played_in=merged(np.r_[fit.played_in, spans[is_in_rest]]))
