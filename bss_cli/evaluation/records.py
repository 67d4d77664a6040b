"""The scores of a separation, as stored in a report and printed by `bss eval --json`.

All lists have one item for each reference, unless a comment says otherwise.
"""

from typing import Literal, TypeAlias

from bss_cli.core.records import Channel, Record, optional

Figure: TypeAlias = float | None
"""A value, or None where it is undefined."""


class FilterSir(Record):
    """The SIR measured by passing each source image through the separator, as is usual for ICA."""

    input_db: list[Figure]
    output_db: list[Figure]
    improvement_db: list[Figure]
    mean_improvement_db: Figure


class BssEval(Record):
    """The BSS Eval metrics and the SI-SDR. The ISR exists only in the "images" variant."""

    sdr_db: list[Figure]
    sdr_improvement_db: list[Figure]
    mean_sdr_db: Figure
    mean_sdr_improvement_db: Figure
    isr_db: list[Figure] | None = None
    isr_improvement_db: list[Figure] | None = None
    mean_isr_db: Figure = None
    mean_isr_improvement_db: Figure = None
    sir_db: list[Figure]
    sir_improvement_db: list[Figure]
    mean_sir_db: Figure
    mean_sir_improvement_db: Figure
    sar_db: list[Figure]
    sar_improvement_db: list[Figure]
    mean_sar_db: Figure
    mean_sar_improvement_db: Figure
    si_sdr_db: list[Figure]
    si_sdr_improvement_db: list[Figure]
    mean_si_sdr_db: Figure
    mean_si_sdr_improvement_db: Figure


class Alignment(Record):
    """How well the permutation problem was solved."""

    bins: int
    misaligned_share: float
    misaligned_hz: list[list[Figure]]  # [low, high] edges of each band with permuted sources
    tarl_bins: float
    frequencies_hz: list[Figure]  # the frequency axis of the next three fields
    sir_db: list[list[Figure]]
    separation_index: list[Figure]
    coherence: list[list[Figure]]


class DiarizationError(Record):
    """The diarization error rate and its parts."""

    der: float
    missed_seconds: float
    false_alarm_seconds: float
    confusion_seconds: float
    speech_seconds: float
    collar_seconds: float
    speakers: int
    speakers_found: int


class Scores(Record):
    """All scores of one result. The audio scores are absent if only the turns were scored."""

    references: list[str] = optional([])
    sir: FilterSir | None = None
    bss_eval: BssEval | None = None
    bss_eval_variant: Literal["sources", "images"] | None = None
    stoi: list[Figure] = optional([])
    alignment: Alignment | None = None
    # For each reference, the number of its matched estimate, counted from 1.
    estimate_for_reference: list[int | None] = optional([])
    lag_samples: int = 0
    # The next four lists have one item for each estimate.
    estimates: list[str] = optional([])
    estimate_labels: list[str | None] = optional([])
    estimate_microphones: list[Channel] = optional([])
    estimate_lag_samples: list[int] = optional([])
    null_reasons: dict[str, str] = {}  # noqa: RUF012 (Pydantic copies a default)
    notes: list[str]
    diarization: DiarizationError | None = optional()
