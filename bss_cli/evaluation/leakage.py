"""Passing each source image through a separator alone, to measure SIR and permutation errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.assignment import best_permutations
from bss_cli.core.dsp.blocks import Recording, in_step, split_at_jumps
from bss_cli.core.dsp.matrices import adjoint, diagonal
from bss_cli.core.dsp.stft import Framing, power, short_framing, stft
from bss_cli.core.separator import Separator
from bss_cli.evaluation.figures import decibels


@dataclass
class Leakage:
    """The energies measured by passing each of K source images through a separator with N outputs.

    They are summed over the whole recording.
    """

    at_input: Array  # (K, 2): each image and the sum of the others, at that image's microphone
    at_output: Array  # (K, N, 2): the same two energies at each output
    spectra: Array  # (short bin, K, N, 2): `at_output` per bin of a short-frame STFT
    cross: Array  # (short bin, K, N): cross-spectra of the images and the outputs
    powers: Array  # (short bin, K + N): power spectra of the images and the outputs
    per_bin: Array  # (bin, K, N): each image in each output, at the separation's own bins
    size: int  # the DFT length that defines the frequency bins of `per_bin`


def measure_leakage(
    separator: Separator,
    images: Sequence[Recording],
    microphones: Sequence[int],
    dft_size: int | None,
) -> Leakage:
    """Pass each source image through the separator by itself, and measure the energies.

    `dft_size` is the DFT length with which the separator's filters were learned.
    """
    count, short = len(images), short_framing(images[0].rate)
    taps = separator.taps
    size = short.size if taps is None else dft_size or taps.shape[2]
    demixing = None if taps is None else fir.response(taps, size)
    streams = [image.blocks() for image in images]
    streams += [separator.stream(image) for image in images]
    totals: list[Array] = []
    for blocks in in_step(streams):
        at = {m: np.stack([block[:, m] for block in blocks[:count]]) for m in set(microphones)}
        inputs = {m: _own_and_rest(parts) for m, parts in at.items()}
        heard = np.stack([at[m][k] for k, m in enumerate(microphones)])
        passed = np.stack([block.T for block in blocks[count:]])
        heard_spectra = stft(heard.T, short)
        passed_spectra = np.stack([stft(outputs.T, short) for outputs in passed])
        output_spectra = passed_spectra.sum(axis=0)
        if demixing is None:
            per_bin = _energy(passed_spectra).swapaxes(0, 1)
        else:  # apply the filters per bin of a `size`-point DFT; short frames would blur the bins
            framing = Framing(size, size // 2)
            exact = (demixing @ stft(block, framing) for block in blocks[:count])
            per_bin = np.stack([_energy(outputs) for outputs in exact], axis=1)
        terms = [
            np.stack([inputs[m][k] for k, m in enumerate(microphones)]),
            _own_and_rest(passed),
            _own_and_rest(passed_spectra).swapaxes(0, 1),
            heard_spectra @ adjoint(output_spectra),
            _energy(np.hstack([heard_spectra, output_spectra])),
            per_bin,
        ]
        totals = [a + b for a, b in zip(totals, terms, strict=True)] if totals else terms
    at_input, at_output, spectra, cross, powers, per_bin = totals
    return Leakage(at_input, at_output, spectra, cross, powers, per_bin, size)


def _energy(signals: Array) -> Array:
    return np.asarray(np.square(np.abs(signals), dtype=np.float64).sum(axis=-1))


def _own_and_rest(parts: Array) -> Array:
    """For each of K signals, its energy and the energy of the sum of the other signals.

    `parts` has shape (K, ..., time), and the result has shape (K, ..., 2).
    """
    rest = [_energy(np.delete(parts, k, axis=0).sum(axis=0)) for k in range(len(parts))]
    return np.stack([_energy(parts), np.stack(rest)], axis=-1)


def ratio_db(energies: Array) -> Array:
    """The SIR in dB, from `energies` whose last axis is (target, interference)."""
    return decibels(energies[..., 0], energies[..., 1])


def bin_permutations(per_bin: Array) -> Array:
    """Find which output holds each source in each frequency bin, as indices (bin, source).

    `per_bin` is the energy of each source in each output, with shape (bin, source, output).
    """
    return best_permutations(per_bin / (per_bin.max(axis=(1, 2), keepdims=True) + 1e-300))


def tarl(permutations: Array) -> float:
    """Typical aligned region length (TARL), in bins.

    A region is a run of adjacent bins with the same permutation. The TARL is the length of the
    region that contains a bin, averaged over all bins.
    """
    regions = split_at_jumps(permutations, permutations)
    return sum(len(region) ** 2 for region in regions) / len(permutations)


def separation_index(energies: Array) -> Array:
    """Pham's separation index |g₁₂g₂₁ / g₁₁g₂₂|^½ in each bin, for the worst pair of sources.

    gᵢⱼ is the amplitude of source i in output j, and `energies` holds its square, with shape (bin,
    source, output). The index is near 0 if a bin is separated, and above 1 if it is swapped.
    """
    wanted = diagonal(energies)
    ratios = [
        decibels(energies[:, i, j] * energies[:, j, i], wanted[:, i] * wanted[:, j])
        for i, j in combinations(range(energies.shape[1]), 2)
    ]
    return np.asarray(10 ** (np.max(ratios, axis=0) / 40))


def coherence(leakage: Leakage) -> Array:
    """The magnitude-squared coherence of each source image with each separator output.

    The shape is (bin, image, output), where the bins are those of a short-frame STFT.
    """
    count = leakage.cross.shape[1]
    products = leakage.powers[:, :count, None] * leakage.powers[:, None, count:]
    return np.asarray(power(leakage.cross.astype(complex)) / np.where(products, products, np.nan))
