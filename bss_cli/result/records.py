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
    """Return `name` if it is a supported audio format, or else raise UsageError."""
    formats: tuple[AudioFormat, ...] = get_args(AudioFormat)
    if name not in formats:
        raise UsageError(f"there is no format '{name}'. Choose from {', '.join(formats)}.")
    return formats[formats.index(name)]


class Input(Record):
    """The recording that was separated."""

    path: str
    files: list[str]
    raw: str | None = optional()
    # Groups of files that were concatenated in time, one group per recording device. Each number is
    # a position in `files`, counted from 1.
    joined: list[list[PositiveInt]] = optional([])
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
        """The timecode of the first sample of the separated tracks, if the input has one."""
        if self.time_reference is None:
            return None
        details = self.frame_rate, self.drop_frame, self.recorded, self.stamp_rate
        return Timecode(self.time_reference, *details)

    @property
    def metadata(self) -> Origin:
        """The metadata (timecode and slate) that is copied from the input to the output files."""
        return Origin(self.timecode, self.slate)

    def with_timecode(self, timecode: Timecode) -> "Input":
        """A copy in which the first sample has the given timecode."""
        details = asdict(timecode)
        return self.model_copy(update={"time_reference": details.pop("samples"), **details})


class Fingerprint(Record):
    """The inputs and settings that determine a result, stored as the report's `request`.

    A rerun compares its fingerprint with the stored one, to see whether the work is already done.
    """

    input: str  # a hash of the recording
    raw: str | None = optional()
    join: list[list[int]] = optional([])
    filters: str | None = optional()  # a hash of the filters given to `bss apply`
    repairs: int = optional(0)
    recipe: str | None = optional()  # a hash of the recipe
    turns: str | None = optional()  # a hash of the speaker turns that the user supplied
    pinned: bool | None = Field(default=False, exclude_if=lambda value: not value)
    """Whether the user explicitly chose microphone 1 as the reference; None if unknown."""
    names: list[str] = optional([])
    offsets: list[tuple[Channel, float]] = optional([])
    sources: int | Literal["auto"] | None
    channels: list[Channel] | None
    mixdown: dict[str, Any] = optional({})
    format: AudioFormat
    extras: list[str]
    revision: dict[str, Any] = optional({})

    def of_tracks(self) -> dict[str, Any]:
        """The fields that affect the separated tracks.

        `extras` and `mixdown` are left out, because exports and pages can be added later.
        """
        return {k: v for k, v in self.to_dict().items() if k not in ("extras", "mixdown")}


class SeparatorInfo(Record):
    """The kind of separator and why it was chosen. Extra keys hold the supporting measurements."""

    kind: Kind
    reason: str
    close_microphones: bool | None = optional()
    # The time intervals (start, end), in seconds, in which music was played. That music is in the
    # residual track (`rest`), which holds the sound assigned to no source.
    played_in: list[tuple[float, float]] = optional([])


class StftInfo(Record):
    """The STFT settings of the initial ICA run, and the candidate frame lengths that were tried."""

    frame: int
    hop: int
    dft_size: PositiveInt
    candidates: list[dict[str, Any]]


class BlindMeasure(Record):
    """Measures of separation quality that need no reference signals."""

    note: str
    overlap: float
    output_likeness: float
    channel_diversity_db: float
    unconverged_share: float


class FilterInfo(Record):
    """The metadata needed to interpret the filter taps. It is also stored in the filter files."""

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
    samples: int | None = optional()  # length of each track; absent up to release 1.3


class Music(Record):
    """The input channels that carry only playback, such as jingles, and their output file."""

    file: FileName
    channels: list[Channel]


class Images(Record):
    """The files of the source images, and the input channels that every image file covers."""

    files: list[FileName]
    channels: list[Channel]


class Loudness(Record):
    """The measured loudness and true peak of one mixdown file."""

    file: FileName | None
    loudness_lufs: float | None = None
    true_peak_db: float | None = None


class MixdownInfo(Loudness):
    """The mixdown's file and loudness. Extra keys record what each processing step did."""

    mp3: Loudness | None = optional()


class TranscriptInfo(Record):
    """How the transcript was made."""

    file: FileName
    model: str
    language: str | None
    # Words that the user supplied to help speech recognition, not including the speakers' names.
    vocabulary: list[str] = optional([])
    texts: dict[int, str] = optional({})
    """Each turn's text as bss wrote it, by turn id. Used to detect the user's edits."""

    @property
    def wording(self) -> Wording:
        """The transcription options that were used: model, language and vocabulary."""
        return Wording(self.model, self.language, tuple(self.vocabulary))


class BatchInfo(Record):
    """For a result of a batch run: its name on the batch's index page, and the page's path.

    The path is relative to the result folder.
    """

    name: str
    index: str


class Revision(Record):
    """What `bss revise` changed. Source numbers refer to the old result, and count from 1."""

    of: str
    sources: list[list[int]]
    dropped: list[int]
    names: list[str]
    turns: str | None = optional()  # a digest of the edited turns
    changes: list[str] = optional([])  # a sentence for each kind of edit


class Removal(Record):
    """A passage that `bss revise` removed, when making this result or one that it derives from.

    `start` and `end` are in seconds of the uncut recording.
    """

    kind: Literal["cut", "muted", "deleted", "dropped"]
    start: float
    end: float
