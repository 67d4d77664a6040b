"""The public functions: what the command line does, on arrays."""

import operator
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bss_cli.audio.reading import open_audio
from bss_cli.audio.stack import assembled, lay_out
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, gather, in_memory
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.filters import Filters
from bss_cli.core.separator import outputs
from bss_cli.core.turns import Turn, as_spans
from bss_cli.errors import InputError, UsageError
from bss_cli.evaluation.mixture import find_mixture
from bss_cli.evaluation.scores import score
from bss_cli.frontend.repairs.mend import like_mixture
from bss_cli.outputs.filters import check_fit
from bss_cli.outputs.rttm import read_rttm
from bss_cli.pipeline import run_pipeline
from bss_cli.recipe.bundled import DEFAULT
from bss_cli.recipe.loading import RecipeLike, load_recipe
from bss_cli.recipe.request import Count, Request
from bss_cli.tracks.separation import Separation, separator_of


def separate(
    audio: ArrayLike,
    rate: int,
    recipe: RecipeLike = DEFAULT,
    *,
    sources: Count = None,
    channels: Sequence[int] | None = None,
    references: Sequence[ArrayLike] = (),
    threads: int | None = None,
    turns: Iterable[tuple[str, float, float]] | str | os.PathLike[str] | None = None,
    dereverb: bool = False,
    names: Sequence[str] = (),
) -> Separation:
    """Separate audio (sample, channel).

    `recipe` is anything that `load_recipe` takes. `sources` defaults to the number of usable
    channels, and "auto" counts them. `channels` counts from 1. Only the oracle aligner reads
    `references`: one image (sample, channel) per source. `threads` defaults to all cores, and never
    changes the result. `dereverb` sets the recipe's key of that name.
    `turns`, for `adaptive`, are (speaker, start, end) in seconds, or the path of an RTTM file.
    `names` are the microphones' owners, in the channels' order.
    """
    # A copy, because the sources are computed on first use, when the array may have changed.
    recording = _recording(np.array(audio), rate)
    images = [_recording(image, rate) for image in references]
    if isinstance(names, str):
        raise UsageError(
            '`names` takes a list with one name for each channel, like ["Anna", "Ben"].'
        )
    given = None if turns is None else _turns(turns, recording)
    loaded = load_recipe(recipe, ["dereverb=true"] * dereverb)
    with using_threads(threads or usable_cores()):
        tracks = run_pipeline(recording, Request(loaded, sources, channels, images, given, names))
    assert tracks.separation
    return tracks.separation


def read_audio(
    *paths: str | os.PathLike[str], stack: bool = False, join: bool = False
) -> tuple[Array, int]:
    """The audio (sample, channel) and the rate of a file, or of several by these options."""
    if not paths or (len(paths) > 1 and not (stack or join)):
        raise UsageError("give one file, or several with stack=True or join=True.")
    files = [open_audio(Path(path)) for path in paths]
    recording = assembled(files, lay_out(files, stack, join))
    return gather(recording), recording.rate


def mixdown(separation: Separation) -> Array:
    """What `--export mix` writes: a mono mix (sample,) in which everyone is equally loud."""
    from bss_cli.outputs.finishing.mixdown import mix_down  # SciPy is slow to import

    sources, turns = in_memory(separation.sources, separation.rate), separation.turns
    spans = None if turns is None else as_spans(turns, sources.channels)
    return gather(mix_down(sources, spans).audio)[:, 0]


def apply_filters(filters: Filters, audio: ArrayLike, rate: int) -> Array:
    """Run filters over audio (sample, channel); the sources (sample, source) have no delay."""
    recording = _recording(audio, rate)
    check_fit(filters, recording)
    return gather(outputs(filters, recording))


def evaluate(
    estimates: Separation | ArrayLike,
    references: Sequence[ArrayLike],
    rate: int,
    *,
    mixture: ArrayLike | None = None,
) -> dict[str, Any]:
    """Score a separation, or any estimates (sample, estimate), as `bss eval --json` does.

    Each reference is one source: mono (sample,), or its image (sample, channel). The papers' SIR
    needs a `Separation` and images. Estimates (estimate, sample, channel) are scored as images.
    """
    truth = [_recording(reference, rate) for reference in references]
    if not truth:
        raise InputError("there are no references. Give one array per source.")
    mix = None if mixture is None else _recording(mixture, rate)
    if (k := find_mixture(truth)) is not None:
        their_sum = truth.pop(k)
        others = list(map(gather, truth))
        scores = evaluate(estimates, others, rate, mixture=gather(mix or their_sum))
        scores["notes"].append(f"reference {k + 1} is the sum of the others, and was left out.")
        return scores
    if not isinstance(estimates, Separation):
        if np.ndim(estimates) == 3:
            return score([_recording(image, rate) for image in np.asarray(estimates)], truth, mix)
        columns = _recording(estimates, rate)
        return score([columns], truth, mix, microphones=[0] * columns.channels)
    sources = _recording(estimates.sources, rate)
    microphones = [number - 1 for number in estimates.microphones]
    channels, repairs = separator_of(estimates).channels, estimates.repairs
    truth = [like_mixture(image, channels, repairs) for image in truth]
    mix = mix and like_mixture(mix, channels, repairs)
    return score([sources], truth, mix, separator_of(estimates), microphones, estimates.dft_size)


def _turns(
    turns: Iterable[tuple[str, float, float]] | str | os.PathLike[str], recording: Recording
) -> list[Turn]:
    if isinstance(turns, str | os.PathLike):
        return read_rttm(Path(turns), [], recording.length / recording.rate)
    try:
        return [Turn(str(speaker), float(start), float(end)) for speaker, start, end in turns]
    except (TypeError, ValueError):
        raise InputError(
            "each turn must be (speaker, start, end), with times in seconds."
        ) from None


def _recording(audio: ArrayLike, rate: int) -> Recording:
    samples = np.asarray(audio)
    if samples.ndim == 1:
        samples = samples[:, None]
    if samples.ndim != 2 or samples.dtype.kind not in "fiu" or samples.shape[1] > len(samples):
        raise InputError(
            f"audio must be real numbers shaped (sample, channel), not {samples.dtype} shaped "
            f"{samples.shape}. If the channels come first, transpose it."
        )
    return in_memory(samples, operator.index(rate))
