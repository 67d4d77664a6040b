"""Computing a report's filter SIR (`sir`) and its measures of permutation errors (`alignment`)."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, runs
from bss_cli.core.dsp.stft import short_framing
from bss_cli.core.separator import Separator
from bss_cli.evaluation.figures import figures, mean_figure
from bss_cli.evaluation.leakage import (
    Leakage,
    bin_permutations,
    coherence,
    measure_leakage,
    ratio_db,
    separation_index,
    tarl,
)
from bss_cli.evaluation.records import Alignment, FilterSir


def score_separator(
    separator: Separator,
    images: Sequence[Recording],
    outputs: list[int | None],
    microphones: Sequence[int],
    dft_size: int | None = None,
) -> tuple[FilterSir, Alignment | None]:
    """Measure the filter SIR and the permutation errors of a separator.

    For source image k, `outputs[k]` is the matched output and `microphones[k]` is the microphone at
    which the input SIR is measured. Permutation errors need every image to have an output.
    """
    leakage = measure_leakage(separator, images, microphones, dft_size)
    # The SIR is undefined if the image is silent, or if all other images are.
    defined = (leakage.at_input > 0).all(axis=1)
    before = np.where(defined, ratio_db(leakage.at_input), np.nan)
    ratios = ratio_db(leakage.at_output)
    after = np.array([np.nan if n is None else ratios[k, n] for k, n in enumerate(outputs)])
    after[~defined] = np.nan
    sir = FilterSir(
        input_db=figures(before),
        output_db=figures(after),
        improvement_db=figures(after - before),
        mean_improvement_db=mean_figure(after - before),
    )
    if not np.isfinite(after).all() or len(images) < 2:
        return sir, None
    return sir, _alignment(leakage, np.array(outputs), images[0].rate)


def _alignment(leakage: Leakage, outputs: Array, rate: int) -> Alignment:
    own = np.arange(len(outputs))
    permutations = bin_permutations(leakage.per_bin[:, :, outputs])
    wrong = (permutations != own).any(axis=1)
    bands = np.clip((runs(wrong) - 0.5) * rate / leakage.size, 0, rate / 2)
    spectra = leakage.spectra[:, :, outputs]
    return Alignment(
        bins=len(permutations),
        misaligned_share=round(float(wrong.mean()), 4),
        misaligned_hz=[figures(band, 1) for band in bands],
        tarl_bins=round(tarl(permutations), 1),
        frequencies_hz=figures(np.fft.rfftfreq(short_framing(rate).size, 1 / rate), 1),
        sir_db=[figures(row, 1) for row in ratio_db(spectra[:, own, own]).T],
        separation_index=figures(separation_index(spectra[..., 0])),
        coherence=[figures(row, 3) for row in coherence(leakage)[:, own, outputs].T],
    )
