"""The files of a scene: dry sources and responses in, mix.wav and refs/ out."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bss_cli.audio.reading import FileError, open_audio
from bss_cli.audio.writing import write_audio, written_by_us
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import gather
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.errors import OutputError


def _read_sound(path: Path, rate: int) -> Array:
    audio = gather(at_rate(open_audio(path), rate))
    if not audio.any():
        raise FileError(f"{path}: it is silent. Check that this is the right file.")
    return audio


def read_dry(paths: Sequence[Path]) -> tuple[list[Array], int]:
    """Mono sources (sample,) at the first one's rate, and that rate."""
    rate, sources = open_audio(paths[0]).rate, []
    for path in paths:
        audio = _read_sound(path, rate)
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
    return [*folder.glob("mix.wav"), *sorted(folder.glob("refs/image*.wav"))]


def check_scene_folder(folder: Path, overwrite: bool) -> None:
    """Refuse to replace a scene unasked, or files that are somebody else's."""
    for path in _scene_files(folder):
        if not written_by_us(path):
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


def write_scene(folder: Path, mixture: Array, images: Array, rate: int) -> None:
    """Write mix.wav and refs/image<k>.wav; mix.wav appears last, and only with all of them."""
    (folder / "refs").mkdir(parents=True, exist_ok=True)
    files = {f"refs/image{k}.wav": image for k, image in enumerate(images, start=1)}
    files["mix.wav"] = mixture
    with tempfile.TemporaryDirectory(
        prefix=".bss-", dir=folder, ignore_cleanup_errors=True
    ) as draft:
        for name, audio in files.items():
            write_audio(Path(draft, Path(name).name), audio, rate)
        for path in _scene_files(folder):
            path.unlink()
        for name in files:
            Path(draft, Path(name).name).rename(folder / name)
