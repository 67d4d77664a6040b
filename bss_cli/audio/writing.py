"""Writing audio files."""

import io
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import soundfile as sf

from bss_cli.audio.bwf import Timecode, ixml_for
from bss_cli.audio.riff import append_chunk
from bss_cli.audio.sndfile import sound_file
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.threads import map_threads
from bss_cli.core.text import one_line
from bss_cli.errors import InputError, OutputError

SOFTWARE = "bss-cli"
"""The software name that is written into every audio file's metadata."""
WAV_BYTES = (1 << 32) - (1 << 16)
"""The most audio data that a plain WAV file can hold beside its header."""
_HIGHEST_PEAK = 0.999
_SET_ADD_PEAK_CHUNK, _SET_BROADCAST_INFO = 0x1050, 0x10F1
_BROADCAST_INFO = struct.Struct("=256x32s32x10s8s2xII66x5h440x")
"""The fields of libsndfile's SF_BROADCAST_INFO that are written: originator, date, time, the low
and high words of the timecode, and five loudness values."""
_UNMEASURED = [0x7FFF] * 5  # BWF's "not measured" loudness; zero would mean 0 LUFS


@dataclass(frozen=True)
class Encoding:
    """An output file format, as selected with the `--format` option."""

    suffix: str
    container: str
    subtype: str
    width: int  # bytes per sample


@dataclass(frozen=True)
class Origin:
    """The metadata that an output file inherits from the input recording."""

    timecode: Timecode | None = None
    slate: Mapping[str, str] = field(default_factory=dict)  # project, scene, take and tape names


ENCODINGS = {
    "float": Encoding(".wav", "WAV", "FLOAT", 4),
    "pcm16": Encoding(".wav", "WAV", "PCM_16", 2),
    "pcm24": Encoding(".wav", "WAV", "PCM_24", 3),
    "flac": Encoding(".flac", "FLAC", "PCM_24", 3),
}


def check_encoding(encoding: Encoding, rate: int) -> None:
    """Raise an error if the format does not support this sample rate. Call it before any work."""
    try:
        sf.write(io.BytesIO(), np.zeros(16), rate, encoding.subtype, format=encoding.container)
    except (sf.SoundFileError, AssertionError):
        raise OutputError(
            f"{encoding.container} cannot hold its rate of {rate} Hz. Use --format pcm24."
        ) from None


def safe_gain(peak: float, encoding: Encoding) -> float:
    """A common gain for all sources, so that integer output neither clips nor is very quiet."""
    if encoding.subtype == "FLOAT" or peak == 0 or 0.01 <= peak <= _HIGHEST_PEAK:
        return 1.0
    return _HIGHEST_PEAK / peak


@contextmanager
def _writer(
    path: Path,
    shape: tuple[int, int],
    rate: int,
    encoding: Encoding,
    tags: dict[str, str],
    origin: Origin,
) -> Iterator[sf.SoundFile]:
    """Open an audio file for writing, and check on exit that it is complete.

    `shape` is the audio's (samples, channels). `tags` maps soundfile's metadata attributes, such as
    "title", to their text.
    """
    (length, channels), container, timecode = shape, encoding.container, origin.timecode
    if container == "WAV" and length * channels * encoding.width > WAV_BYTES:
        container = "RF64"
    options = {"samplerate": rate, "channels": channels, "subtype": encoding.subtype}
    try:
        with sound_file(path, "w", format=container, **options) as sound:
            # Turn off the PEAK chunk, whose timestamp would make the output differ between runs.
            # soundfile has no option for this, so call libsndfile. Its "off" command adds the chunk
            # if there is none yet, as in RF64, so send "on" first.
            for is_on in True, False:
                sf._snd.sf_command(sound._file, _SET_ADD_PEAK_CHUNK, sf._ffi.NULL, is_on)
            for key, text in {"software": SOFTWARE, **tags}.items():
                if text:
                    setattr(sound, key, text)
            if timecode and container != "FLAC":
                _set_time_reference(sound, timecode)
            yield sound
        if container != "FLAC" and (timecode or origin.slate or tags.get("title")):
            append_chunk(path, b"iXML", ixml_for(tags["title"], timecode, origin.slate, rate))
        # libsndfile does not report a failure in its last flush.
        with sound_file(path) as written:
            written.seek(max(0, length - 1))
            if written.frames != length or len(written.read(1)) != min(1, length):
                raise sf.SoundFileError
    except (sf.SoundFileError, AssertionError):  # soundfile asserts on an incomplete write
        raise OutputError(
            f"{path.name} could not be written. The disk may be full: free some space, "
            "or choose another folder with -o."
        ) from None


def _set_time_reference(sound: sf.SoundFile, timecode: Timecode) -> None:
    """Write the timecode into a Broadcast WAV `bext` chunk.

    The chunk gets the date of the recording, not today's, so that the output is reproducible.
    """
    date, _, time = (timecode.recorded or "").encode().partition(b" ")
    high, low = divmod(timecode.samples, 1 << 32)
    info = _BROADCAST_INFO.pack(SOFTWARE.encode(), date, time, low, high, *_UNMEASURED)
    sf._snd.sf_command(sound._file, _SET_BROADCAST_INFO, sf._ffi.from_buffer(info), len(info))


def write_audio(path: Path, audio: Array, rate: int, comment: str = "") -> None:
    """Write audio (sample, channel) as a float32 WAV file."""
    shape = len(audio), audio.shape[1]
    with _writer(path, shape, rate, ENCODINGS["float"], {"comment": comment}, Origin()) as sound:
        sound.write(np.ascontiguousarray(audio, np.float32))


def write_sources(
    files: Mapping[Path, int],
    sources: Recording,
    encoding: Encoding,
    names: Sequence[str],
    origin: Origin,
) -> None:
    """Write the channels of `sources` to several files.

    `files` maps each path to how many channels it takes, in order. `names` gives the files' title
    tags in the same order; files beyond the end of `names` get no title.
    """
    with ExitStack() as stack:
        sounds = []
        for (path, channels), name in zip(files.items(), chain(names, repeat("")), strict=False):
            shape, tags = (sources.length, channels), {"title": one_line(name)}
            sounds.append(
                stack.enter_context(_writer(path, shape, sources.rate, encoding, tags, origin))
            )
        for block in sources.blocks():
            if not np.isfinite(block).all():
                raise InputError("the filtered audio overflows. Check the input's level.")
            parts = zip(sounds, np.split(block, np.cumsum([*files.values()]), 1), strict=False)
            map_threads(lambda part: part[0].write(np.ascontiguousarray(part[1])), parts)


def written_by_us(path: Path) -> bool:
    """Whether an audio file's software tag shows that bss wrote it."""
    try:
        with sound_file(path) as sound:
            return bool(sound.software.startswith(SOFTWARE))
    except (sf.SoundFileError, TypeError):
        return False
