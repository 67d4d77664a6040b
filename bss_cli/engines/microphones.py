"""The engine of last resort: it passes every usable channel through unchanged."""

from dataclasses import replace

import numpy as np

from bss_cli.core.dsp.blocks import gather, loudest_start, pick_channels
from bss_cli.core.dsp.stft import short_framing
from bss_cli.core.filters import Filters
from bss_cli.engines.diagnosis import diagnose
from bss_cli.engines.diversity import measure_diversity
from bss_cli.engines.fit import Fit
from bss_cli.engines.fixed import fit_of
from bss_cli.engines.learning import Learning
from bss_cli.layout.prepared import Prepared

_DIAGNOSED_SECONDS = 10


def fit(prepared: Prepared) -> Fit:
    """Return each used channel as a source, in channel order."""
    used, reference = prepared.channels.used, prepared.channels.reference
    recording, length = prepared.recording, _DIAGNOSED_SECONDS * prepared.recording.rate
    taps = np.eye(recording.channels, dtype=np.float32)[used, :, None]
    start = loudest_start(pick_channels(recording, used), length)
    audio = gather(pick_channels(recording, used), start, length)
    diversity = measure_diversity(audio, recording.rate)
    diagnosis = diagnose(audio, audio, recording.rate, reference, diversity, None)
    learning = Learning(short_framing(recording.rate), np.empty((0, 2), int), diagnosis)
    fitted = fit_of(Filters(taps, recording.rate), prepared, list(range(len(used))), learning)
    return replace(fitted, kind="microphones", keeps_order=True)
