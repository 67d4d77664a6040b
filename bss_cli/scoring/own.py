"""Scoring a bss result, using its recorded repairs, channels and separator."""

from collections.abc import Sequence

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.separator import Separator
from bss_cli.evaluation.records import Scores
from bss_cli.evaluation.scores import Demixer, score
from bss_cli.mend.references import fit_images
from bss_cli.result.report import Result

_REPAIR_NOTES = {
    True: "the references are taken to have the faults that were repaired in the input, so they "
    "were repaired too for the filter SIR. The other scores use them as they are.",
    False: "the references add up to the repaired input, so only the mixture had the faults.",
}


def score_result(
    result: Result,
    sources: Sequence[Recording],
    references: Sequence[Recording],
    mixture: Recording | None,
    separator: Separator | None,
    images: Sequence[Recording] = (),
) -> Scores:
    """Score a result against reference signals.

    bss may have repaired faults in the input, such as a DC offset, before learning the filters. So
    to measure the filters' SIR, the references get the same repairs if they have the same faults.
    The other scores use the references unchanged.
    """
    repairs = result.input.repairs if separator else []
    fitted = fit_images(references, mixture, result.input.channels, repairs)
    size = result.stft.dft_size if result.stft else None
    demixer = Demixer(separator, fitted.images, size) if separator else None
    microphones, used = result.source_channels, result.channels_used
    scores = score(sources, references, mixture, demixer, microphones, images, used)
    if fitted.had_faults is not None:
        scores.notes.append(_REPAIR_NOTES[fitted.had_faults])
    return scores
