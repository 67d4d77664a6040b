"""Finds music that a conversation's tracks leave in the rest, so that the mixdown can keep it."""

from dataclasses import replace

import numpy as np

from bss_cli.core.dsp.blocks import runs
from bss_cli.core.dsp.levels import cell_seconds
from bss_cli.core.turns import merged
from bss_cli.engines.fit import Fit
from bss_cli.tracks.audit import detector_excerpts
from bss_cli.tracks.render import Rendered

_LEAST_SECONDS, _PAUSE_SECONDS, _FAINTEST = 4, 1, 10 ** (-12 / 10)
"""A performance lasts this long, has no longer pauses than this, and reaches this share of loud
speech's power. Fainter music is the room's background."""
_LISTENED_SECONDS = 20
_MUSIC_SHARE, _SPEECH_SHARE = 0.45, 0.6
"""By `musical_share`, pitched instruments have 0.65 or more, and clatter has up to 0.4. Some voices
score like instruments, so a performance must also have a `speech_share` below the second value."""


def with_performances(fit: Fit, rendered: Rendered) -> Fit:
    """Add to the fit's `played_in` the spans in which music is louder than the speech."""
    count, rate = len(fit.sources.channels), rendered.audio.rate
    if fit.kind != "conversation" or rendered.audio.channels == count:
        return fit
    speech, rest = rendered.levels.envelopes[:count].sum(axis=0), rendered.levels.envelopes[count]
    is_loud = rest > np.maximum(speech, _FAINTEST * np.quantile(speech, 0.9))
    spans = merged(runs(is_loud) * cell_seconds(rate), _PAUSE_SECONDS)
    spans = spans[spans[:, 1] - spans[:, 0] >= _LEAST_SECONDS]
    if not len(spans):
        return fit

    from bss_cli.methods.speech import DETECTOR_RATE, speech_share  # slow to import
    from bss_cli.methods.tonality import musical_share

    listened = (np.minimum(spans, spans[:, :1] + _LISTENED_SECONDS) * rate).astype(int)
    is_music = [
        musical_share(one, DETECTOR_RATE) > _MUSIC_SHARE
        and speech_share(one, DETECTOR_RATE) < _SPEECH_SHARE
        for one in detector_excerpts(rendered.audio, listened, [count] * len(spans))
    ]
    return replace(fit, played_in=merged(np.r_[fit.played_in, spans[is_music]]))
