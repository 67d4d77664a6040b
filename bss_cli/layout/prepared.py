"""Holds a preprocessed recording, and reads the excerpts that models are fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.progress import stage
from bss_cli.core.spool import spooled
from bss_cli.errors import InputError
from bss_cli.layout.channels import Channels
from bss_cli.layout.excerpt import Excerpt, choose_spans, like_excerpt, read_excerpt
from bss_cli.layout.records import Layout
from bss_cli.layout.survey import Survey, survey
from bss_cli.mend.cut import Cut
from bss_cli.mend.filling import with_holes
from bss_cli.mend.references import fit_images
from bss_cli.mend.repair import Repair
from bss_cli.mend.steps import Step, through

_MOST_SAMPLES = 32_000_000
"""The size limit of a spatial model's excerpt, as samples times the squared channel count."""


@dataclass(frozen=True)
class History:
    """The stages of preprocessing: the `raw` recording, then the `repairs`, then the `steps`."""

    raw: Recording
    layout: Layout
    repairs: list[Repair]
    mended: Recording  # the repaired recording; a separator applies the `steps` to it itself
    audible: Survey  # the levels of `mended` after any echo or reverberation has been removed
    steps: tuple[Step, ...] = ()
    evidence: dict[str, Any] = field(default_factory=dict)
    """Diagnostics for the `separator` section of the report."""


@dataclass(frozen=True)
class Prepared:
    """A repaired recording and its usable channels."""

    recording: Recording
    survey: Survey
    channels: Channels
    positions: Array | None  # (M, 3), of the used channels
    history: History

    @property
    def gaps(self) -> Array:
        """The missing audio, as rows of (start, end, index into the used channels) in seconds."""
        rate, used = self.recording.rate, self.channels.used
        rows = [(a / rate, b / rate, used.index(c)) for a, b, c in self.survey.gaps if c in used]
        return np.reshape(rows, (-1, 3))

    @property
    def cut(self) -> Cut:
        """The step that cut out silence, tones and music, or else a `Cut` that removes nothing."""
        length, rate = self.history.mended.length, self.recording.rate
        cuts = (step for step in self.history.steps if isinstance(step, Cut))
        return next(cuts, Cut(np.array([[0, length]]), length, rate))

    def behind(self, step: Step) -> "Prepared":
        """Apply one more preprocessing step, and survey the result."""
        recording = spooled(step.before(self.recording))
        gaps = np.reshape(self.survey.gaps, (-1, 3))
        if isinstance(step, Cut):
            gaps = np.c_[step.shortened(gaps[:, :2]), gaps[:, 2]].astype(int)
        surveyed = replace(survey(recording), gaps=tuple(map(tuple, gaps.tolist())))
        history = replace(self.history, steps=(*self.history.steps, step))
        return replace(self, recording=recording, survey=surveyed, history=history)

    def like_mixture(self, images: Sequence[Recording]) -> list[Recording]:
        """Preprocess source images like the mixture. Mono images are returned unchanged."""
        past, channels = self.history, self.recording.channels
        fitted = fit_images(images, past.raw, channels, past.repairs).images
        return [through(past.steps, x) if x.channels == channels else x for x in fitted]


def spatial_excerpt(prepared: Prepared, seconds: float) -> Excerpt:
    """Read an excerpt that is small enough for a spatial model to hold in memory."""
    count = max(len(prepared.channels.used), 1)
    most = min(seconds * prepared.recording.rate, _MOST_SAMPLES / max(count, 4) / count)
    return excerpt_of(prepared, int(most))


@stage("read")
def excerpt_of(prepared: Prepared, most: int, least: int = 0) -> Excerpt:
    """Read about `most` samples from all over the recording. Fewer than `least` is an error."""
    recording, used, rate = prepared.recording, prepared.channels.used, prepared.recording.rate
    spans = choose_spans(recording, prepared.survey, used, most if least else max(most, 2 * rate))
    least = least or round(limits.SHORTEST_SECONDS * rate)
    check_length(int(np.diff(spans).sum()), least, rate, "sound between the silences")
    return read_excerpt(recording, prepared.survey, spans, used)


def as_heard(recording: Recording, used: list[int], deviations: Array, gaps: Array) -> Recording:
    """Prepare a whole recording as input for a model that was fitted to an excerpt.

    The `used` channels are scaled as in the excerpt, and the `gaps` are muted so that the model
    skips them.
    """
    holes = (gaps * [recording.rate, recording.rate, 1]).round().astype(int)
    return with_holes(like_excerpt(recording, used, deviations), holes)


def check_length(length: int, shortest: int, rate: int, what: str) -> None:
    """Raise an error if `length` is below `shortest`. `what` names the audio in the message."""
    if length < shortest:
        framed = shortest > round(limits.SHORTEST_SECONDS * rate)
        raise InputError(
            f"too short: it has {length / rate:.3g} s of {what} ({length} samples), and the "
            f"minimum is {shortest / rate:.3g} s. Use a longer recording"
            + (", or shorter frames (--set stft.frame_ms=auto)." if framed else ".")
        )
