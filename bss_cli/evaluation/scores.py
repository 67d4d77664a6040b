"""Scores of estimates against references, in bounded memory."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bss_cli.core import limits
from bss_cli.core.dsp.blocks import Recording, pick_channels, side_by_side
from bss_cli.core.separator import Separator
from bss_cli.errors import InputError
from bss_cli.evaluation.aligned import Table, Task, score_aligned
from bss_cli.evaluation.figures import figures, mean_figure
from bss_cli.evaluation.intelligibility import stoi_scores
from bss_cli.evaluation.records import BssEval, Scores
from bss_cli.evaluation.sir import score_separator


class Demixer(NamedTuple):
    """The inputs of the filter SIR, which passes each source image through the separator."""

    separator: Separator  # the separator that produced the estimates
    images: Sequence[Recording]  # the true source images, prepared as input to the separator
    dft_size: int | None = None  # the DFT length at which permutation errors are counted


def at_microphone(recordings: Sequence[Recording], reference: int) -> Recording:
    """Take channel `reference` from each recording, or the only channel from a mono recording."""
    if any(1 < recording.channels <= reference for recording in recordings):
        raise InputError(
            f"a reference has no channel {reference + 1}, which is the reference microphone. "
            "Give references with all channels, or with that one alone."
        )
    return side_by_side([pick_channels(x, [min(reference, x.channels - 1)]) for x in recordings])


def score(
    files: Sequence[Recording],
    references: Sequence[Recording],
    mixture: Recording | None = None,
    demixer: Demixer | None = None,
    microphones: Sequence[int] = (),
    images: Sequence[Recording] = (),
    used: Sequence[int] = (),
) -> Scores:
    """Compute BSS Eval, the filter SIR and the measures of permutation errors.

    Each channel of `files` is one estimate, unless each file is one multichannel source (see
    `are_images`). `microphones` gives the index of the microphone at which each estimate is scored,
    by default 0. `images` may hold multichannel versions of the estimates, on the mixture channels
    listed in `used`; BSS Eval then scores `images` instead of `files`.
    """
    estimates = side_by_side(files)
    if estimates.channels > limits.CHANNELS:
        raise InputError(
            f"{estimates.channels} estimates are more than the limit of {limits.CHANNELS}. "
            "Give those of one recording only."
        )
    notes = check_references([*files, mixture] if mixture else files, references)
    if images and (cause := _against_images(references, used)):
        notes, images = [*notes, f"the tracks were scored, and not the images: {cause}."], ()
    if images:
        truth = [pick_channels(image, used) for image in references]
        mixture = pick_channels(mixture, used) if mixture and mixture.channels > max(used) else None
        task = _image_task(side_by_side(images), truth, mixture)
    elif are_images(files, references) and not microphones:
        task = _image_task(estimates, references, mixture)
    else:
        microphones = list(microphones) or [0] * estimates.channels
        views = {
            m: (at_microphone(references, m), mixture and at_microphone([mixture], m))
            for m in dict.fromkeys(microphones)
        }
        task = Task(estimates, list(microphones), views)
    table, microphones = score_aligned(task), list(microphones) or task.microphones
    outputs, reasons = table.outputs, _null_reasons(table, mixture is not None)
    notes += _lag_notes(table.lags, estimates.rate)
    if None in outputs:
        notes.append("the means are over the references that have an estimate.")
    sir = alignment = None
    if demixer is None or (task.width > 1 and not images):
        reasons["sir"] = "it needs the filters that made the estimates"
    elif demixer.separator.sources != estimates.channels:
        reasons["sir"] = "the filters are for another number of sources than there are estimates"
    elif any(image.channels != demixer.separator.channels for image in references):
        reasons["sir"] = "it needs references with every microphone's channel (images)"
    else:
        heard_at = [microphones[n or 0] for n in outputs]
        separator, truth_in, dft_size = demixer
        sir, alignment = score_separator(separator, truth_in, outputs, heard_at, dft_size)
    if alignment is None:
        reasons["alignment"] = "it needs an SIR for every reference"
    return Scores(
        sir=sir,
        bss_eval=_bss_eval(table, "means" in reasons),
        bss_eval_variant="images" if task.width > 1 else "sources",
        stoi=figures(stoi_scores(task, table)),
        alignment=alignment,
        estimate_for_reference=[None if n is None else n + 1 for n in outputs],
        estimate_microphones=microphones,
        lag_samples=table.lags[0] if len(set(table.lags)) == 1 else 0,
        estimate_lag_samples=table.lags,
        null_reasons=reasons,
        notes=notes,
    )


def check_references(signals: Sequence[Recording], references: Sequence[Recording]) -> list[str]:
    """Raise an error if there are too many references, or if the lengths differ greatly.

    Returns a note for the user if the lengths of the signals and references differ only slightly.
    """
    if len(references) > limits.SOURCES:
        raise InputError(
            f"{len(references)} references are more than the limit of {limits.SOURCES}. "
            "Give those of one recording only."
        )
    shortest, longest = (pick(one.length for one in (*signals, *references)) for pick in (min, max))
    if shortest == longest > 0:
        return []
    lengths = (
        f"the lengths of the audio and its references differ, from {shortest} to {longest} samples"
    )
    if shortest <= longest / 2:
        raise InputError(f"{lengths}. Check that the files belong to the same recording.")
    return [f"{lengths}; only the common part was scored."]


def are_images(files: Sequence[Recording], references: Sequence[Recording]) -> bool:
    """Whether each file is one source with several channels, as stereo stems are."""
    channels = {one.channels for one in (*files, *references)}
    return len(files) == len(references) and len(channels) == 1 and channels != {1}


def _against_images(references: Sequence[Recording], used: Sequence[int]) -> str | None:
    """Why multichannel estimates cannot be scored on the `used` channels, or None if they can."""
    if len(used) < 2 or any(image.channels <= max(used) for image in references):
        return "that needs references with every microphone's channel"
    if len(used) * len(references) > limits.SOURCES:
        return f"the references have more than {limits.SOURCES} channels in all"
    return None


def _image_task(
    estimates: Recording, references: Sequence[Recording], mixture: Recording | None
) -> Task:
    truth, width = side_by_side(references), references[0].channels
    if truth.channels > limits.SOURCES:
        raise InputError(
            f"the references have {truth.channels} channels in all, more than the limit of "
            f"{limits.SOURCES} for whole images. Score fewer channels."
        )
    if mixture and mixture.channels != width:
        raise InputError(f"the mixture must have the stems' {width} channels. Check --mix.")
    return Task(estimates, [0] * (estimates.channels // width), {0: (truth, mixture)}, width)


def _lag_notes(lags: list[int], rate: int) -> list[str]:
    def by(lag: int) -> str:
        return f"the references by {abs(lag)} samples ({abs(lag) / rate * 1000:.1f} ms)"

    if len(set(lags)) == 1:
        verb = "lag" if lags[0] > 0 else "lead"
        return [f"the estimates {verb} {by(lags[0])}, and were aligned."] if lags[0] else []
    return [
        f"estimate {number} {'lags' if lag > 0 else 'leads'} {by(lag)}, and was aligned."
        for number, lag in enumerate(lags, start=1)
        if lag
    ]


def _bss_eval(table: Table, has_silent_estimate: bool) -> BssEval:
    result: dict[str, Any] = {}
    for name, pairs in table.scores.items():
        values = table.chosen(pairs)
        gains = values - table.chosen(table.before[name])
        result |= {
            f"{name}_db": figures(values),
            f"{name}_improvement_db": figures(gains),
            f"mean_{name}_db": None if has_silent_estimate else mean_figure(values),
            f"mean_{name}_improvement_db": None if has_silent_estimate else mean_figure(gains),
        }
    return BssEval(**result)


def _null_reasons(table: Table, has_mixture: bool) -> dict[str, str]:
    """The reason for each missing score, keyed by "reference N" or by the kind of score."""
    reasons, sdr, before = {}, table.scores["sdr"], table.before["sdr"]
    heard = np.asarray(np.isfinite([sdr, before]).any(axis=(0, 2)))
    for k, n in enumerate(table.outputs):
        if not heard[k]:
            reasons[f"reference {k + 1}"] = "it is silent, or all estimates are"
        elif n is None:
            reasons[f"reference {k + 1}"] = "there are fewer estimates than references"
        elif np.isnan(sdr[k, n]):
            reasons[f"reference {k + 1}"] = f"the estimate left for it, number {n + 1}, is silent"
            reasons["means"] = "leaving out a silent estimate would inflate the means"
    if heard.sum() == 1:
        reasons["sir_db"] = "a single audible reference has no interference to be measured against"
    if not has_mixture:
        reasons["improvements"] = "they need the mixture (--mix)"
    elif heard.any() and np.isnan(before).all():
        reasons["improvements"] = "the mixture is silent"
    return reasons
