"""What a separation gives: the public result, and what reports add to it."""

from dataclasses import dataclass, field
from functools import cached_property

from bss_cli.analysis.diagnosis import Diagnosis
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording, gather
from bss_cli.dsp.stft import Framing
from bss_cli.errors import Notice
from bss_cli.recipe.model import Recipe
from bss_cli.separators import Separator, outputs
from bss_cli.separators.filters import Filters


@dataclass(frozen=True)
class Candidate:
    """One set of filters that took part in the search."""

    search_pass: int
    frame: int
    origin: str  # "ica", "refined" from another length, "realigned", "earlier pass" or "polished"
    overlap: float
    share: float  # of its pass's result


@dataclass(frozen=True)
class Learned:
    """A separator as a strategy gives it, with its outputs in any order, and how it came about."""

    separator: Separator
    framing: Framing
    spans: Array  # (span, 2), the samples of the recording that it was learned from
    diagnosis: Diagnosis
    notices: list[Notice]
    candidates: list[Candidate]
    unconverged: float  # the share of bins in which ICA did not converge


@dataclass(frozen=True, eq=False)
class Separation:
    """Separated sources, loudest first, and how they came about."""

    filters: Array = field(repr=False)
    """(source, channel, tap), float32, with a delay of taps // 2."""
    rate: int
    recipe: Recipe
    warnings: list[Notice]
    overlap: float
    """The blind measure, from 0 (disjoint outputs) upwards. It is not an SIR."""
    directions_deg: list[float | None] | None
    """Each source's direction, if the recipe has an array."""
    channels: list[int]
    """The channels that were used, counted from 1."""
    reference_microphone: int
    dft_size: int
    """The length of the DFT in which ICA and alignment ran."""
    _recording: Recording = field(repr=False)

    @cached_property
    def sources(self) -> Array:
        """The separated audio (sample, source), float32."""
        return gather(outputs(separator_of(self), self._recording))


def separator_of(separation: Separation) -> Separator:
    """The separator that gives a separation's sources."""
    return Filters(separation.filters, separation.rate)
