"""A baseline for any number of sources: FastMNMF, initialised without prior knowledge."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.mixture import whiten
from bss_cli.core.dsp.stft import Framing, power
from bss_cli.core.dsp.streaming_stft import stream_istft, stream_stft
from bss_cli.core.progress import stage
from bss_cli.core.spool import kept_if_small
from bss_cli.engines.demixing.frames import first_framing
from bss_cli.engines.fit import Fit
from bss_cli.engines.model import Imager, Render, wire_up
from bss_cli.engines.spatial import diagnosed, microphones_for
from bss_cli.layout.excerpt import like_excerpt
from bss_cli.methods.spatial import fastmnmf
from bss_cli.methods.spatial.tracks import piece_frames
from bss_cli.recipe.model import Spatial, Stft
from bss_cli.scene.scene import Scene

_ACTIVATION_STEPS = 20


@dataclass(frozen=True)
class FastMnmfModel:
    """All parameters except the activations, which are fitted to each frame during rendering."""

    NAME: ClassVar[str] = "fastmnmf"
    used: list[int]
    deviations: Array  # (M,), by which the used channels are divided
    framing: Framing
    model: fastmnmf.FastMnmf
    microphones: list[int]

    def renderer(self, mixture: Recording) -> Render:
        """The function that separates this mixture."""
        return self._renderer(mixture, slice(None), self.microphones)

    def imager(self, mixture: Recording, used: list[int], microphones: list[int]) -> Imager:
        """The function that gives the source images."""
        everywhere = list(range(len(used)))
        return lambda k: self._renderer(mixture, slice(k, k + 1), everywhere)(mixture)

    def _renderer(self, mixture: Recording, sources: slice, microphones: list[int]) -> Render:
        """Return a function that renders source k at `microphones[k]`.

        If `sources` selects a single source, that source is rendered at all the `microphones`.
        """
        diagonaliser, framing = self.model.diagonaliser.astype(np.complex64), self.framing
        mixing = np.linalg.pinv(self.model.diagonaliser) * self.deviations[:, None]
        back = mixing[:, microphones].swapaxes(0, 1)[..., None].astype(np.complex64)
        frames = piece_frames(framing, len(self.microphones) * len(self.used))

        def diagonalised(recording: Recording) -> Iterator[Array]:
            blocks = like_excerpt(recording, self.used, self.deviations).blocks()
            return (diagonaliser @ piece for piece in stream_stft(blocks, framing, frames))

        weights = kept_if_small(
            lambda: (
                self.model.gains(power(x), _ACTIVATION_STEPS)[sources] * back
                for x in diagonalised(mixture)
            ),
            8 * back.size * mixture.length / framing.hop,
        )

        def demixed(gains: Array, piece: Array) -> Array:
            count = min(gains.shape[3], piece.shape[2])
            return np.asarray(np.einsum("nfmt,fmt->fnt", gains[..., :count], piece[..., :count]))

        return lambda recording: stream_istft(
            map(demixed, weights(), diagonalised(recording)), framing, recording.length
        )


def fit(scene: Scene, sources: int, frames: Stft, settings: Spatial, rule: int | str) -> Fit:
    """Learn the model from the scene's excerpt."""
    excerpt = scene.excerpt
    framing = first_framing(frames, excerpt, sources)
    with stage("covariances"):
        whitened = whiten(excerpt.audio, excerpt.rate, framing, scene.channels)
        model = fastmnmf.fit(whitened, sources, settings.bases, settings.iterations)
    powers = np.matvec(power(np.linalg.pinv(model.diagonaliser)), model.directivity[:, None])
    microphones = microphones_for(powers, scene.reference, excerpt, rule)
    fitted = FastMnmfModel(
        scene.prepared.channels.used, excerpt.deviations, framing, model, microphones
    )
    separator = wire_up(scene.prepared, fitted, microphones)
    return diagnosed("fastmnmf", separator, scene.prepared, excerpt, framing, excerpt.rate)
