"""What an engine returns: a separator, and what is known of its sources."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.filters import Filters
from bss_cli.core.turns import as_spoken
from bss_cli.engines.learning import Learning
from bss_cli.engines.model import Model, Varying
from bss_cli.errors import Notice
from bss_cli.mend.cut import Cut
from bss_cli.scene.facts import Doubt, Position

Kind: TypeAlias = Literal[
    "fixed", "conversation", "full-rank", "bleed", "microphones", "cacgmm", "fastmnmf"
]
"""The kinds of separator, as a report names them."""


@dataclass(frozen=True)
class Validation:
    """Each person's SI-SDR on test mixtures, made by adding up different people's solo speech.

    The score is None for a person who seldom speaks alone.
    """

    heard_db: list[float | None]  # each person's SI-SDR at their unprocessed microphone
    separated_db: list[float | None]  # each person's SI-SDR in their separated track

    @property
    def gains_db(self) -> list[float | None]:
        """The SI-SDR improvement of each track over its unprocessed microphone."""
        pairs = zip(self.heard_db, self.separated_db, strict=True)
        return [None if a is None or b is None else round(b - a, 1) for a, b in pairs]

    @property
    def mean_db(self) -> float:
        """The mean SI-SDR of the tracks, or zero if none could be validated."""
        known = [one for one in self.separated_db if one is not None]
        return sum(known) / max(len(known), 1)


@dataclass(frozen=True)
class PerSource:
    """What an engine knows of its sources. Each list has one item for each source."""

    channels: list[int]  # the recording's channel to which the source is scaled
    turns: list[Array] | None = None  # (turn, 2), in seconds
    labels: list[str] | None = None  # the speaker's name in the turns that the user gave
    positions: list[list[Position]] | None = None
    # The level of the bleed that was removed from the source's channel, relative to that channel.
    removed_db: list[float | None] | None = None
    overlap_db: list[float | None] | None = None  # the SI-SDR improvement on validation mixtures
    # Whether the source has a microphone to itself. Such a source is named after the microphone's
    # owner.
    is_at_own_microphone: list[bool] | None = None

    def with_one_more(self, channel: int) -> "PerSource":
        """Return a copy with one more source at the end, of which only the channel is known."""
        blanks = channel, np.empty((0, 2)), "", list[Position](), None, None, False
        return PerSource(
            *(own and [*own, x] for own, x in zip(vars(self).values(), blanks, strict=True))
        )

    def permuted(self, permutation: Array) -> "PerSource":
        """Return a reordered copy, whose source k is the original's source `permutation[k]`."""
        return PerSource(*(own and [own[n] for n in permutation] for own in vars(self).values()))


@dataclass(frozen=True)
class Fit:
    """A fitted separator whose sources are not yet sorted, and a record of how it was learned."""

    kind: Kind
    separator: Filters | Varying
    sources: PerSource
    learning: Learning
    notices: Sequence[Notice] = ()
    evidence: dict[str, Any] = field(default_factory=dict)  # copied to the report's `separator`
    doubts: Sequence[Doubt] = ()  # uncertain decisions; the least certain one becomes a warning
    poor: Sequence[int] = ()  # the sources with strong leakage where people talk at once
    keeps_order: bool = False  # if not, the sources are sorted by loudness
    set_aside: Sequence[Array] = ()  # spans (span, 2) in seconds whose sound belongs in no track
    # Spans (span, 2) in seconds of played-in music, which goes to the residual track.
    played_in: Array = field(default_factory=lambda: np.empty((0, 2)))
    # Set if `separator` is a matrix of fixed filters. It is the same separator as a `Model`, with
    # the preprocessing steps kept apart from the filter taps.
    filters_as_model: Model | None = None

    @property
    def model(self) -> Model:
        """The separator as a `Model`, even if it consists of fixed filters."""
        separator = self.separator
        model = separator.model if isinstance(separator, Varying) else self.filters_as_model
        assert model
        return model


def in_recorded_time(fit: Fit, cut: Cut) -> Fit:
    """Map the fit's times back to the original recording, before `cut` removed spans from it."""

    def restored(position: Position) -> Position:
        start, end = (round(cut.restored(time), 2) for time in (position.start, position.end))
        return replace(position, start=start, end=end)

    sources = fit.sources
    turns = sources.turns and [as_spoken(cut.restored_spans(own)) for own in sources.turns]
    positions = sources.positions and [list(map(restored, own)) for own in sources.positions]
    spans = (cut.restored_spans(fit.learning.spans / cut.rate) * cut.rate).round().astype(int)
    return replace(
        fit,
        sources=replace(sources, turns=turns, positions=positions),
        learning=replace(fit.learning, spans=spans),
        doubts=[replace(one, times=tuple(map(cut.restored, one.times))) for one in fit.doubts],
        set_aside=list(map(cut.restored_spans, fit.set_aside)),
        played_in=cut.restored_spans(fit.played_in),
    )
