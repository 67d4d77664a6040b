"""Browser-compatible audio files for the page's full-length player."""

from pathlib import Path

import numpy as np

from bss_cli.audio.reading import open_audio
from bss_cli.audio.writing import Encoding, Origin, write_sources
from bss_cli.core.dsp.blocks import Recording, pick_channels, remixed
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.result.report import Result

ORIGINAL_NAME = "original.flac"
_ENCODING, _HIGHEST_RATE = Encoding(".flac", "FLAC", "PCM_16", 2), 48_000


def original(folder: Path, result: Result, mixture: Recording | None) -> str | None:
    """Write the unseparated audio as original.flac, unless that file exists, and return its name.

    The audio is the sum of the sources' reference microphones, with the same gain as the separated
    tracks. Returns None if there is neither a file nor a `mixture`.
    """
    if mixture and not (folder / ORIGINAL_NAME).exists():
        microphones = pick_channels(mixture, sorted(set(result.source_channels)))
        write_for_listening(folder / ORIGINAL_NAME, microphones, result.output.gain)
    return ORIGINAL_NAME if (folder / ORIGINAL_NAME).exists() else None


def playable(folder: Path, name: str) -> str:
    """Return the name of a version of the audio file `name` that browsers can play.

    Firefox cannot play RF64, so an RF64 file is copied to FLAC. Other files are used as they are.
    """
    if not (file := open_audio(folder / name)).encoding.startswith("RF64"):
        return name
    if not (copy := folder / f"preview{file.path.stem}.flac").exists():
        write_for_listening(copy, file, 1)
    return copy.name


def write_for_listening(path: Path, audio: Recording, gain: float) -> None:
    """Write the sum of some channels as a FLAC file that every browser plays."""
    mono = remixed(audio, 1, lambda block: block.sum(axis=1, keepdims=True) * np.float32(gain))
    mono = at_rate(mono, min(max(mono.rate, 8000), _HIGHEST_RATE))
    write_sources({path: 1}, remixed(mono, 1, lambda x: x.clip(-1, 1)), _ENCODING, (), Origin())
