"""Scoring a result of ours, which knows its repairs, its channels and its separator."""

from collections.abc import Sequence

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.separator import Separator
from bss_cli.evaluation.records import Scores
from bss_cli.evaluation.scores import score
from bss_cli.mend.apply import like_mixture
from bss_cli.result.report import Result


def score_result(
    result: Result,
    sources: Sequence[Recording],
    references: Sequence[Recording],
    mixture: Recording | None,
    separator: Separator | None,
    images: Sequence[Recording] = (),
) -> Scores:
    """The scores, after the references and the mixture are repaired as the result's input was."""
    channels, repairs = result.input.channels, result.input.repairs
    truth = [like_mixture(image, channels, repairs) for image in references]
    heard = mixture and like_mixture(mixture, channels, repairs)
    size, used = result.stft.dft_size if result.stft else None, result.channels_used
    return score(sources, truth, heard, separator, result.source_channels, size, images, used)
