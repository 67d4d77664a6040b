"""Records how a separator was learned, for the report."""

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
    share: float  # this candidate's weight in the combined filters of its search pass


@dataclass(frozen=True)
class Learning:
    """The STFT framing and the audio spans used to learn a separator, and its diagnosis on them."""

    framing: Framing
    spans: Array  # (span, 2), in samples of the recording
    diagnosis: Diagnosis
    candidates: Sequence[Candidate] = ()
    unconverged: float = 0.0  # the share of bins in which ICA did not converge
