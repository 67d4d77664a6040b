"""The parts of a report. docs/results.md says what each key means to the user."""

from dataclasses import asdict
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, PlainSerializer, PositiveFloat, PositiveInt, WrapSerializer

from bss_cli.audio.bwf import Timecode
from bss_cli.audio.writing import Origin
from bss_cli.core.records import Channel, Record, optional
from bss_cli.core.turns import NumberedTurn
from bss_cli.engines.fit import Kind
from bss_cli.errors import Notice, UsageError
from bss_cli.mend.repair import Repair
from bss_cli.scene.facts import Position
from bss_cli.words import Wording

FileName = Annotated[str, Field(pattern=r"^[^/\\]+$")]
"""A file in the result's own folder."""
AudioFormat = Literal["float", "pcm16", "pcm24", "flac"]

WITHOUT_EMPTY = WrapSerializer(
    lambda value, dump: {k: v for k, v in dump(value).items() if v != [] and v is not False}
)
StoredNotice = Annotated[Notice, WITHOUT_EMPTY]
StoredRepair = Annotated[Repair, WITHOUT_EMPTY]
StoredTurn = Annotated[NumberedTurn, PlainSerializer(NumberedTurn._asdict)]


def as_audio_format(name: str) -> AudioFormat:
    """A format's name as the user gave it, or an error that lists the formats."""
    formats: tuple[AudioFormat, ...] = get_args(AudioFormat)
    if name not in formats:
        raise UsageError(f"there is no format '{name}'. Choose from {', '.join(formats)}.")
    return formats[formats.index(name)]


class Input(Record):
    """The recording that was separated."""

    path: str
    files: list[str]
    raw: str | None = optional()
    joined: list[list[PositiveInt]] = optional([])  # each recorder's `files`, counted from 1
    sha256: str
    encoding: str
    rate: PositiveInt
    channels: PositiveInt
    samples: int
    seconds: float
    start_seconds: float
    time_reference: int | None
    frame_rate: str | None = None
    drop_frame: bool = False
    recorded: str | None = None
    stamp_rate: int | None = None
    slate: dict[str, str] = optional({})
    wav_order: bool
    repairs: list[StoredRepair]

    @property
    def timecode(self) -> Timecode | None:
        """The time of the sources' first sample."""
        if self.time_reference is None:
            return None
        details = self.frame_rate, self.drop_frame, self.recorded, self.stamp_rate
        return Timecode(self.time_reference, *details)

    @property
    def metadata(self) -> Origin:
        """What the result's audio files take over from the input."""
        return Origin(self.timecode, self.slate)

    def with_timecode(self, timecode: Timecode) -> "Input":
        """The same input with this time for its first sample."""
        details = asdict(timecode)
        return self.model_copy(update={"time_reference": details.pop("samples"), **details})


class Fingerprint(Record):
    """The report's `request`: all that decides a result, so that a rerun can tell if it is done."""

    input: str  # this and the other texts that stand for data are digests
    raw: str | None = optional()
    join: list[list[int]] = optional([])
    filters: str | None = optional()
    repairs: int = optional(0)
    recipe: str | None = optional()
    turns: str | None = optional()
    pinned: bool | None = Field(default=False, exclude_if=lambda value: not value)
    """Whether the user named microphone 1 as the reference; None if an old result does not say."""
    names: list[str] = optional([])
    offsets: list[tuple[Channel, float]] = optional([])
    sources: int | Literal["auto"] | None
    channels: list[Channel] | None
    mixdown: dict[str, Any] = optional({})
    format: AudioFormat
    extras: list[str]
    revision: dict[str, Any] = optional({})

    def of_tracks(self) -> dict[str, Any]:
        """The part that decides the sources. Exports and pages may be added to a result later."""
        return {k: v for k, v in self.to_dict().items() if k not in ("extras", "mixdown")}


class SeparatorInfo(Record):
    """The kind of separator, and why it was chosen. Further keys give the evidence."""

    kind: Kind
    reason: str
    close_microphones: bool | None = optional()
    played_in: list[tuple[float, float]] = optional([])  # music in the rest, in seconds


class StftInfo(Record):
    """The STFT of the first ICA, and the other frame lengths that were tried."""

    frame: int
    hop: int
    dft_size: PositiveInt
    candidates: list[dict[str, Any]]


class BlindMeasure(Record):
    """Measures of the outputs that need no references."""

    note: str
    overlap: float
    output_likeness: float
    channel_diversity_db: float
    unconverged_share: float


class FilterInfo(Record):
    """What a reader of the filters' taps must know. The filter files hold the same."""

    file: FileName | None = optional()
    format_version: int
    sources: int
    microphones: int
    taps: int
    delay: int
    rate: int
    exact: bool = True
    wav_order: bool = optional(False)


class Source(Record):
    """One separated source."""

    file: FileName
    level_db: float
    microphone: Channel | None = optional()  # None if stored filters were applied
    active_seconds: float | None = optional()
    label: str = optional("")
    removed_db: float | None = None
    overlap_db: float | None = None
    positions: list[Position] | None = optional()


class Output(Record):
    """How the audio files are stored."""

    format: AudioFormat
    gain: PositiveFloat
    samples: int | None = optional()  # of each track; results up to release 1.3 do not say


class Music(Record):
    """The channels that hold only played-in sound."""

    file: FileName
    channels: list[Channel]


class Images(Record):
    """The source images, and the input's channels that each one has."""

    files: list[FileName]
    channels: list[Channel]


class Loudness(Record):
    """A meter's readings of one file of the mixdown."""

    file: FileName | None
    loudness_lufs: float | None = None
    true_peak_db: float | None = None


class MixdownInfo(Loudness):
    """The mixdown. Further keys say what each of its steps did."""

    mp3: Loudness | None = optional()


class TranscriptInfo(Record):
    """How the transcript was made."""

    file: FileName
    model: str
    language: str | None
    vocabulary: list[str] = optional([])  # the user's terms; the people's names are added to them
    texts: dict[int, str] = optional({})
    """Each turn's text as it was written, by its id. Edited files are compared with these."""

    @property
    def wording(self) -> Wording:
        """The options that gave it."""
        return Wording(self.model, self.language, tuple(self.vocabulary))


class BatchInfo(Record):
    """The result's name in a batch's index page, and the relative path to that page."""

    name: str
    index: str


class Revision(Record):
    """What `bss revise` changed. The numbers are those of the old result's sources, from 1."""

    of: str
    sources: list[list[int]]
    dropped: list[int]
    names: list[str]
    turns: str | None = optional()  # a digest of the edited turns
    changes: list[str] = optional([])  # a sentence for each kind of edit


class Removal(Record):
    """A passage that this or an earlier revision took out. Its times are those before any cut."""

    kind: Literal["cut", "muted", "deleted", "dropped"]
    start: float
    end: float
