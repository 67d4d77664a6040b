"""`Result`, the typed form of report.json."""

import hashlib
import json
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from bss_cli.audio.writing import ENCODINGS
from bss_cli.core.dsp import Array
from bss_cli.core.records import Channel, Record, optional
from bss_cli.core.turns import NumberedTurn, active_seconds, as_spans, spans_of
from bss_cli.engines.fit import Kind
from bss_cli.engines.rest import remainder_channel
from bss_cli.evaluation.records import Scores
from bss_cli.layout.records import Layout
from bss_cli.result.records import (
    BatchInfo,
    BlindMeasure,
    FilterInfo,
    Fingerprint,
    Images,
    Input,
    MixdownInfo,
    Music,
    Output,
    Removal,
    Revision,
    SeparatorInfo,
    Source,
    StftInfo,
    StoredNotice,
    StoredTurn,
    TranscriptInfo,
)

REPORT_NAME = "report.json"
FORMAT_VERSION = 2
NO_FILTERS = "the separation varies with time, and only the recipe adaptive approximates it"


class Result(Record):
    """Everything that is known of a result folder."""

    format_version: int
    bss_version: str
    input: Input
    request: Fingerprint
    batch: BatchInfo | None = optional()
    revision: Revision | None = optional()
    shared: bool = optional(False)  # whether this is a copy made by `bss revise --share`

    # `applied_filters` is set only by `bss apply`, which uses stored filters. The rest of this
    # block describes how a separator was learned, so `bss apply` leaves those fields unset.
    applied_filters: str | None = optional()
    recipe: dict[str, Any] = optional({})
    plugins: dict[str, dict[str, str]] = optional({})  # keyed by the stage that uses the plugin
    layout: Layout | None = optional()  # results up to release 1.3 have none
    separator: SeparatorInfo | None = optional()
    plan: dict[str, Any] = optional({})
    blind: bool | None = optional()
    channels_used: list[Channel] = optional([])
    reference_microphone: Channel | None = optional()
    learned_from_seconds: float | None = optional()
    learned_from: list[tuple[float, float]] | None = optional()
    stft: StftInfo | None = optional()
    blind_measure: BlindMeasure | None = optional()
    directions_deg: list[float | None] | None = None

    output: Output
    filters: FilterInfo | None
    sources: list[Source]
    turns: list[StoredTurn] | None = optional()
    removed: list[Removal] = optional([])
    music: Music | None = optional()
    images: Images | None = optional()
    warnings: list[StoredNotice]
    transcript: TranscriptInfo | None = optional()
    mixdown: MixdownInfo | None = optional()
    scores: Scores | None = optional()  # report.json stores the score fields at its top level
    seconds: dict[str, float]
    files: dict[str, int]  # each file's size in bytes
    checksums: dict[str, str]

    @property
    def name(self) -> str:
        """The recording's name, which is that of its first file."""
        return Path(self.input.path).stem

    @property
    def identity(self) -> str:
        """A hash that identifies this result by its input, settings and speaker turns.

        The HTML page uses it to match the user's saved edits to the result.
        """
        text = json.dumps([self.request.of_tracks(), self.turns])
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @property
    def kind(self) -> Kind | None:
        """The kind of separator; None if stored filters were applied."""
        return self.separator.kind if self.separator else None

    @property
    def source_channels(self) -> list[int]:
        """For each source, the input channel that it is scaled to (its reference microphone)."""
        return [source.microphone or 0 for source in self.sources]

    @property
    def labels(self) -> list[str]:
        """Each source's name, or "" if it has none."""
        return [source.label for source in self.sources]

    @property
    def titles(self) -> list[str]:
        """What to call each source: its name, or else its file's name."""
        return [source.label or Path(source.file).stem for source in self.sources]

    @property
    def spans(self) -> list[Array]:
        """For each source, the start and end times of its speaker turns, in seconds (turn, 2).

        The arrays are empty if the recipe does not detect turns.
        """
        return as_spans(self.turns or [], len(self.sources))

    @property
    def has_given_turns(self) -> bool:
        """Whether the user supplied or edited the turns."""
        return bool(self.request.turns or (self.revision and self.revision.turns))

    @property
    def duration(self) -> float:
        """The length of the tracks in seconds."""
        samples = self.output.samples
        return self.input.seconds if samples is None else round(samples / self.input.rate, 4)

    def removed_spans(self, *kinds: str) -> Array:
        """The start and end times of the passages that `bss revise` removed (passage, 2).

        Only removals of the given `kinds` are included. Times are in seconds of the uncut
        recording.
        """
        return spans_of((one.start, one.end) for one in self.removed if one.kind in kinds)

    @property
    def rest_channel(self) -> int | None:
        """The input channel that equals the sum of the sources and the residual (`rest`).

        None unless the recipe is `adaptive`, there is one room, and all sources are scaled to the
        same channel.
        """
        has_one = self.turns is not None and "rooms" not in self.plan
        return remainder_channel(self.source_channels) if has_one else None

    @property
    def varies_with_time(self) -> bool:
        """Whether the separation is time-varying, so that no fixed filters reproduce it exactly."""
        return not (self.filters and self.filters.exact)

    def set_turns(self, turns: list[NumberedTurn]) -> None:
        """Replace the turns, and update each source's `active_seconds` to match."""
        self.turns = turns
        for source, own in zip(self.sources, self.spans, strict=True):
            source.active_seconds = active_seconds(own)

    def audio_name(self, stem: str) -> str:
        """The file name for a stem such as "rest", with the suffix of the result's audio format."""
        return stem + ENCODINGS[self.output.format].suffix

    def to_dict(self) -> dict[str, Any]:
        """The report as report.json has it."""
        report: dict[str, Any] = {}
        for key, value in super().to_dict().items():
            report |= value if key == "scores" else {key: value}
        if self.filters is None:
            report["null_reasons"] = report.get("null_reasons", {}) | {"filters": NO_FILTERS}
        return report

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if not self.sources:
            raise ValueError("sources: the list is empty")
        channels = {
            "channels_used": self.channels_used,
            "sources[].microphone": self.source_channels,
            "input.repairs[].channel": [repair.channel for repair in self.input.repairs],
            "music.channels": self.music.channels if self.music else [],
        }
        for key, own in channels.items():
            if max(own, default=0) >= self.input.channels:
                raise ValueError(f"{key}: the input has only {self.input.channels} channels")
        learned = "recipe", "separator", "channels_used", "stft", "blind_measure"
        if not self.applied_filters and (keys := [k for k in learned if not getattr(self, k)]):
            raise ValueError(f"{keys[0]}: it is missing")
        speakers = {f"source{n + 1}" for n in range(len(self.sources))}
        if unknown := {turn.speaker for turn in self.turns or ()} - speakers:
            raise ValueError(f"turns[].speaker: there is no {min(unknown)}")
        if len({turn.id for turn in self.turns or ()}) < len(self.turns or ()):
            raise ValueError("turns[].id: two turns have the same id")
        if self.directions_deg and len(self.directions_deg) != len(self.sources):
            raise ValueError("directions_deg: it should have one item for each source")
        return self
