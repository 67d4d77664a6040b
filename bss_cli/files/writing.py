"""Writing audio files."""

import io
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile as sf

from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording
from bss_cli.errors import InputError, OutputError
from bss_cli.files.sndfile import sound_file

SOFTWARE = "bss-cli"
"""In every audio file's metadata."""
WAV_BYTES = (1 << 32) - (1 << 16)
"""The most audio data that a plain WAV file can hold beside its header."""
_HIGHEST_PEAK = 0.999
_SET_ADD_PEAK_CHUNK = 0x1050


@dataclass(frozen=True)
class Encoding:
    """One choice of `--format`."""

    suffix: str
    container: str
    subtype: str
    width: int  # bytes per sample


ENCODINGS = {
    "float": Encoding(".wav", "WAV", "FLOAT", 4),
    "pcm16": Encoding(".wav", "WAV", "PCM_16", 2),
    "pcm24": Encoding(".wav", "WAV", "PCM_24", 3),
    "flac": Encoding(".flac", "FLAC", "PCM_24", 3),
}


def check_encoding(encoding: Encoding, rate: int) -> None:
    """Refuse, before any work, a rate that the format cannot hold."""
    try:
        sf.write(io.BytesIO(), np.zeros(16), rate, encoding.subtype, format=encoding.container)
    except (sf.SoundFileError, AssertionError):
        raise OutputError(
            f"{encoding.container} cannot hold its rate of {rate} Hz. Use --format pcm24."
        ) from None


def safe_gain(peak: float, encoding: Encoding) -> float:
    """One gain for all sources that neither clips nor leaves them in the lowest few bits."""
    if encoding.subtype == "FLOAT" or peak == 0 or 0.01 <= peak <= _HIGHEST_PEAK:
        return 1.0
    return _HIGHEST_PEAK / peak


@contextmanager
def _writer(
    path: Path, rate: int, channels: int, length: int, encoding: Encoding, comment: str = ""
) -> Iterator[sf.SoundFile]:
    container = encoding.container
    if container == "WAV" and length * channels * encoding.width > WAV_BYTES:
        container = "RF64"
    options = {"samplerate": rate, "channels": channels, "subtype": encoding.subtype}
    try:
        with sound_file(path, "w", format=container, **options) as sound:
            # A PEAK chunk holds the time of writing, and soundfile has no option against it.
            # Where there is none yet, as in RF64, switching it off adds one; so it goes on first.
            for is_on in True, False:
                sf._snd.sf_command(sound._file, _SET_ADD_PEAK_CHUNK, sf._ffi.NULL, is_on)
            sound.software = SOFTWARE
            if comment:
                sound.comment = comment
            yield sound
        # libsndfile does not report a failure in its last flush.
        with sound_file(path) as written:
            written.seek(max(0, length - 1))
            if written.frames != length or len(written.read(1)) != min(1, length):
                raise sf.SoundFileError
    except (sf.SoundFileError, AssertionError):  # soundfile asserts that a write was whole
        raise OutputError(
            f"{path.name} could not be written. The disk may be full: free some space, "
            "or choose another folder with -o."
        ) from None


def write_audio(path: Path, audio: Array, rate: int, comment: str = "") -> None:
    """Write audio (sample, channel) as a float32 WAV file."""
    with _writer(path, rate, audio.shape[1], len(audio), ENCODINGS["float"], comment) as sound:
        sound.write(np.ascontiguousarray(audio, np.float32))


def write_sources(paths: Sequence[Path], sources: Recording, encoding: Encoding) -> None:
    """Write each channel as a mono file."""
    rate, length = sources.rate, sources.length
    with ExitStack() as stack:
        sounds = [stack.enter_context(_writer(path, rate, 1, length, encoding)) for path in paths]
        for block in sources.blocks():
            if not np.isfinite(block).all():
                raise InputError("the filtered audio overflows. Check the input's level.")
            for sound, source in zip(sounds, block.T, strict=True):
                sound.write(np.ascontiguousarray(source))


def rest_name(encoding: Encoding) -> str:
    """The file of what the sources leave over."""
    return f"rest{encoding.suffix}"


def source_names(count: int, encoding: Encoding) -> list[str]:
    """source1.wav, source2.wav and so on."""
    return [f"source{number}{encoding.suffix}" for number in range(1, count + 1)]


def written_by_us(path: Path) -> bool:
    """Whether an audio file carries our mark."""
    try:
        with sound_file(path) as sound:
            return bool(sound.software.startswith(SOFTWARE))
    except (sf.SoundFileError, TypeError):
        return False
