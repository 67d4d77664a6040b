"""Reading dry sources and impulse responses, and writing a simulated scene's files."""

import json
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bss_cli.audio.reading import FileError, open_audio
from bss_cli.audio.writing import SOFTWARE, write_audio, written_by_us
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import gather
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.errors import OutputError

_FACTS_NAME = "scene.json"


def _read_sound(path: Path, rate: int, start: float = 0, seconds: float | None = None) -> Array:
    length = None if seconds is None else round(seconds * rate)
    audio = gather(at_rate(open_audio(path), rate), round(start * rate), length)
    if not audio.any():
        raise FileError(f"{path}: it is silent. Check that this is the right file.")
    return audio


def read_dry(
    paths: Sequence[Path], rate: int | None, starts: Sequence[float], seconds: float | None
) -> tuple[list[Array], int]:
    """Read an excerpt of each mono source, and return the excerpts and their sample rate.

    If `rate` is None, the first file's rate is used.
    """
    rate, sources = rate or open_audio(paths[0]).rate, []
    for path, start in zip(paths, starts or [0] * len(paths), strict=True):
        audio = _read_sound(path, rate, start, seconds)
        if audio.shape[1] > 1:
            raise FileError(f"{path}: it has {audio.shape[1]} channels. A dry source must be mono.")
        sources.append(audio[:, 0])
    return sources, rate


def read_responses(paths: Sequence[Path], rate: int) -> list[Array]:
    """Impulse responses (tap, microphone) at the given rate."""
    responses = [_read_sound(path, rate) for path in paths]
    for path, response in zip(paths, responses, strict=True):
        if response.shape[1] != responses[0].shape[1]:
            raise FileError(
                f"{path} has {response.shape[1]} channels, but {paths[0]} has "
                f"{responses[0].shape[1]}. Each needs one channel per microphone."
            )
    return responses


def _scene_files(folder: Path) -> list[Path]:
    patterns = "mix.wav", "refs/image*.wav", "early/image*.wav", "irs/ir*.wav", _FACTS_NAME
    return [path for pattern in patterns for path in sorted(folder.glob(pattern))]


def _is_ours(path: Path) -> bool:
    if path.name != _FACTS_NAME:
        return written_by_us(path)
    with suppress(OSError, ValueError, TypeError, KeyError):
        return bool(json.loads(path.read_bytes())["software"] == SOFTWARE)
    return False


def check_scene_folder(folder: Path, overwrite: bool) -> None:
    """Refuse to overwrite files that bss did not write. Its own scene files need `overwrite`."""
    for path in _scene_files(folder):
        if not _is_ours(path):
            raise OutputError(f"{path} was not written by bss. Choose another folder with -o.")
        if not overwrite:
            raise OutputError(
                f"{path} exists. Choose another folder with -o, or add --overwrite if you are "
                "mixing."
            )


def holds_mixture(folder: Path, mixture: Array) -> bool:
    """Whether the folder's mix.wav has exactly these samples."""
    path = folder / "mix.wav"
    return written_by_us(path) and np.array_equal(gather(open_audio(path)), mixture)


def write_scene(
    folder: Path,
    mixture: Array,
    parts: Mapping[str, Iterable[Array]],
    rate: int,
    facts: Mapping[str, Any] | None = None,
) -> None:
    """Write a simulated scene: mix.wav, the signals in `parts`, and `facts` as scene.json.

    `parts` maps a path prefix like "refs/image" to signals, which are written as numbered files.
    mix.wav is moved into place last, so its presence means that the scene is complete.
    """
    folder.mkdir(parents=True, exist_ok=True)
    files = {f"{stem}{k}.wav": x for stem, own in parts.items() for k, x in enumerate(own, start=1)}
    files["mix.wav"] = mixture
    names = [_FACTS_NAME, *files] if facts else list(files)
    with tempfile.TemporaryDirectory(
        prefix=".bss-", dir=folder, ignore_cleanup_errors=True
    ) as draft:
        for name, audio in files.items():
            Path(draft, name).parent.mkdir(exist_ok=True)
            write_audio(Path(draft, name), audio, rate)
        if facts:
            Path(draft, _FACTS_NAME).write_text(
                json.dumps({"software": SOFTWARE, **facts}, indent=1)
            )
        for path in _scene_files(folder):
            path.unlink()
        for name in names:
            (folder / name).parent.mkdir(exist_ok=True)
            Path(draft, name).rename(folder / name)
