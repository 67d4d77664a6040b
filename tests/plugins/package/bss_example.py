"""A researcher's package: an ICA method and an aligner that work, and two aligners that do not."""

from enum import StrEnum

import numpy as np

from bss_cli import Aligner, Estimate, Ica, MethodSettings


class Contrast(StrEnum):
    laplace = "laplace"


class Settings(MethodSettings):
    """AuxIVA as the paper writes it."""

    iterations: int = 20
    contrast: Contrast = Contrast.laplace


def iva(mixture, settings, start):
    z = mixture.whitened
    bins, sources, frames = z.shape
    rows = np.tile(np.eye(sources, dtype=complex), (bins, 1, 1)) if start is None else start.copy()
    for _ in range(settings.iterations):
        for n, lengths in enumerate(np.linalg.norm(rows @ z, axis=0)):
            weighted = z / (lengths + 1e-9) @ z.conj().mT / frames
            row = np.linalg.inv(rows @ weighted)[:, :, n]
            rows[:, n] = (
                row.conj() / np.sqrt(np.vecdot(row, np.matvec(weighted, row)).real)[:, None]
            )
    return Estimate(rows)


def by_loudness(activity, settings):
    return np.argsort(-activity.magnitudes(slice(None)).sum(axis=2), axis=1)


IVA = Ica(Settings, iva)
LOUDNESS = Aligner(MethodSettings, by_loudness)
NO_PERMUTATION = Aligner(MethodSettings, lambda activity, _: np.zeros(activity.shape[:2], int))
RAISING = Aligner(MethodSettings, lambda *_: 1 / 0)
