"""The field's baselines for any number of sources: cACGMM and FastMNMF, both from a blind start."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.assignment import permute
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.mixture import whiten
from bss_cli.core.dsp.stft import Framing, power, stft
from bss_cli.core.dsp.streaming_stft import stream_istft, stream_stft
from bss_cli.core.progress import stage
from bss_cli.core.varying import kept_if_small
from bss_cli.demixing.frames import framings, shortest_length
from bss_cli.frontend.excerpt import Excerpt, like_excerpt
from bss_cli.frontend.prepare import Prepared, check_length, spatial_excerpt
from bss_cli.methods import permutation
from bss_cli.methods.permutation.activity import Activity
from bss_cli.methods.spatial import cacgmm, fastmnmf
from bss_cli.methods.spatial.crowd import guide_by_tracking, observe
from bss_cli.methods.spatial.tracks import Track, piece_frames
from bss_cli.models.crowd import diagnosed, for_all_channels, learn_guided, microphones_for
from bss_cli.recipe.model import Recipe, Spatial
from bss_cli.tracks.separation import Learned

_ACTIVATION_STEPS = 20


def learn_baseline(prepared: Prepared, recipe: Recipe, sources: int | None) -> Learned:
    """The separator of the model that the recipe names."""
    sources, rate = sources or len(prepared.channels.used), prepared.recording.rate
    excerpt = spatial_excerpt(prepared, recipe.learn_seconds)
    check_length(len(excerpt.audio), shortest_length(recipe.stft, rate, sources), rate, "sound")
    framing = framings(recipe.stft, rate, len(excerpt.audio), sources)[0]
    learn = _learn_cacgmm if recipe.separator == "cacgmm" else _learn_fastmnmf
    learned = learn(prepared, excerpt, recipe, framing, sources)
    return replace(learned, choice={"kind": recipe.separator, "reason": "the recipe asks for it"})


def _learn_cacgmm(
    prepared: Prepared, excerpt: Excerpt, recipe: Recipe, framing: Framing, sources: int
) -> Learned:
    """Each bin by itself from random masks, then aligned by those masks."""
    with stage("covariances"):
        spectrogram = stft(excerpt.audio, framing)
        seen = observe(excerpt.audio, excerpt.rate, spectrogram)
        bins, _, frames = spectrogram.shape
        weights = np.random.default_rng(0).random((bins, 1, sources, frames), np.float32)
        masks = weights / weights.sum(axis=2, keepdims=True)
        for _ in range((recipe.spatial or Spatial()).iterations):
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
        aligned = permute(covariances[:, 0], permutation.align(activity, recipe.permutation))
    mixture = like_excerpt(prepared.recording, prepared.channels.used, excerpt)
    model = seen.model(aligned[:, None])
    microphones = microphones_for(model.source_powers(), prepared, excerpt, recipe.microphone_rule)
    guide = guide_by_tracking(mixture, model, framing, sources, spreads=())
    tracks = [Track([k], microphone, 0) for k, microphone in enumerate(microphones)]
    return learn_guided(prepared, excerpt, guide, tracks)


def _learn_fastmnmf(
    prepared: Prepared, excerpt: Excerpt, recipe: Recipe, framing: Framing, sources: int
) -> Learned:
    """All but the activations from the excerpt; those are fitted to each frame as it comes."""
    settings = recipe.spatial or Spatial()
    with stage("covariances"):
        whitened = whiten(excerpt.audio, excerpt.rate, framing, excerpt.audio.shape[1])
        model = fastmnmf.fit(whitened, sources, settings.bases, settings.iterations)
    mixture = like_excerpt(prepared.recording, prepared.channels.used, excerpt)
    diagonaliser = model.diagonaliser.astype(np.complex64)
    mixing = np.linalg.pinv(model.diagonaliser)
    powers = np.matvec(power(mixing), model.directivity[:, None])
    microphones = microphones_for(powers, prepared, excerpt, recipe.microphone_rule)
    back = (mixing * excerpt.deviations[:, None])[:, microphones].swapaxes(0, 1)
    frames = piece_frames(framing, sources * mixture.channels)

    def weights() -> Iterator[Array]:
        for piece in stream_stft(mixture.blocks(), framing, frames):
            gains = model.gains(power(diagonaliser @ piece), _ACTIVATION_STEPS)
            yield gains * back[..., None].astype(np.complex64)

    with stage("filters"):
        size = 8 * back.size * mixture.length / framing.hop
        known = kept_if_small(weights, size)

    def demixed(gains: Array, piece: Array) -> Array:
        count = min(gains.shape[3], piece.shape[2])
        return np.asarray(
            np.einsum("nfmt,fmt->fnt", gains[..., :count], diagonaliser @ piece[..., :count])
        )

    def render(recording: Recording) -> Iterator[Array]:
        pieces = map(demixed, known(), stream_stft(recording.blocks(), framing, frames))
        return stream_istft(pieces, framing, recording.length)

    separator = for_all_channels(render, sources, prepared, excerpt)
    return diagnosed(prepared, excerpt, separator, framing, microphones)
