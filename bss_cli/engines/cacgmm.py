"""A baseline for any number of sources: a randomly initialised cACGMM, then a Wiener filter."""

import numpy as np

from bss_cli.core.dsp.assignment import permute
from bss_cli.core.dsp.stft import power, stft
from bss_cli.core.progress import stage
from bss_cli.core.settings import MethodSettings
from bss_cli.engines.at_once import TrackingModel
from bss_cli.engines.demixing.frames import first_framing
from bss_cli.engines.fit import Fit
from bss_cli.engines.model import wire_up
from bss_cli.engines.spatial import diagnosed, microphones_for, wiener_for
from bss_cli.methods import permutation
from bss_cli.methods.permutation.activity import Activity
from bss_cli.methods.spatial import cacgmm
from bss_cli.methods.spatial.crowd import observe
from bss_cli.methods.spatial.tracks import Track
from bss_cli.recipe.model import Stft
from bss_cli.scene.scene import Scene


def fit(
    scene: Scene,
    sources: int,
    frames: Stft,
    iterations: int,
    aligner: MethodSettings,
    rule: int | str,
) -> Fit:
    """Fit each frequency bin from random masks, then align the permutations by those masks."""
    excerpt = scene.excerpt
    framing = first_framing(frames, excerpt, sources)
    with stage("covariances"):
        spectrogram = stft(excerpt.audio, framing)
        seen = observe(excerpt.audio, excerpt.rate, spectrogram)
        bins, _, length = spectrogram.shape
        weights = np.random.default_rng(0).random((bins, 1, sources, length), np.float32)
        masks = weights / weights.sum(axis=2, keepdims=True)
        for _ in range(iterations):
            covariances = cacgmm.covariances_of(seen.points.scatters(weights))
            priors = masks.mean(axis=3, keepdims=True) + np.float32(1e-3)
            masks, weights = cacgmm.em_step(seen.points.moments, covariances, priors)
    with stage("permutation"):
        activity = Activity(
            masks[:, 0].shape,
            lambda part: np.sqrt(masks[part, 0]) * np.abs(spectrogram[part, :1]),
            power(spectrogram).mean(axis=(1, 2)),
            np.fft.rfftfreq(framing.size, 1 / excerpt.rate),
        )
        aligned = permute(covariances[:, 0], permutation.align(activity, aligner))
    model = seen.model(aligned[:, None])
    microphones = microphones_for(model.source_powers(), scene.reference, excerpt, rule)
    tracks = [Track([k], microphone, room_tone=0) for k, microphone in enumerate(microphones)]
    wiener = wiener_for(scene.prepared, excerpt, excerpt.rate, framing, tracks)
    separator = wire_up(scene.prepared, TrackingModel(wiener, model, sources, ()), microphones)
    return diagnosed("cacgmm", separator, scene.prepared, excerpt, framing, excerpt.rate)
