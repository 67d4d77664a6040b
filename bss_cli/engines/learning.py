"""How a separator was learned, as the report tells it."""

from collections.abc import Sequence
from dataclasses import dataclass

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.stft import Framing
from bss_cli.engines.diagnosis import Diagnosis


@dataclass(frozen=True)
class Candidate:
    """One set of fixed filters that took part in the search."""

    search_pass: int
    frame: int
    origin: str  # "ica", "refined" from another length, "realigned", "earlier pass" or "polished"
    overlap: float
    share: float  # of its pass's result


@dataclass(frozen=True)
class Learning:
    """The frames and the audio that a separator was learned from, and how it does on them."""

    framing: Framing
    spans: Array  # (span, 2), in samples of the recording
    diagnosis: Diagnosis
    candidates: Sequence[Candidate] = ()
    unconverged: float = 0.0  # the share of bins in which ICA did not converge
