"""A recording as it comes -> a task for the stages, or the reason why there is none."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli import limits
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording
from bss_cli.errors import InputError, UsageError
from bss_cli.intake.channels import Channels, choose, pick
from bss_cli.intake.excerpt import choose_spans, read_spans
from bss_cli.intake.survey import survey
from bss_cli.pipeline.frames import learning_length, shortest_length
from bss_cli.pipeline.stages import Clock, Task
from bss_cli.recipe.model import Recipe


@dataclass(frozen=True)
class Prepared:
    """A task, and what was done to the recording to get it."""

    task: Task
    channels: Channels
    deviations: Array  # (M,), by which the used channels were divided
    offsets: Array | None  # (M,), in those units; None if there is no DC to speak of


def check_request(recipe: Recipe, sources: int | None, has_references: bool) -> None:
    """Refuse what cannot work for any recording."""
    if sources is not None and not 2 <= sources <= limits.SOURCES:
        raise UsageError(f"the number of sources must be 2 to {limits.SOURCES}, not {sources}.")
    if recipe.needs_images and not has_references:
        raise UsageError(
            f"the permutation method '{recipe.permutation.method}' is not blind: it needs each "
            "source's image at the microphones. Give them with --refs."
        )


def prepare(
    recording: Recording,
    recipe: Recipe,
    clock: Clock,
    sources: int | None,
    wanted: Sequence[int] | None,
    images: Sequence[Recording],
) -> Prepared:
    """Check a recording, and read the excerpt to learn from."""
    check_request(recipe, sources, bool(images))
    rate = recording.rate
    if not 1000 <= rate <= limits.RATE:
        raise InputError(
            f"its rate of {rate} Hz is outside the limits of 1000 to {limits.RATE} Hz. Resample it."
        )
    # A mono scrap is both; its length is the fault that --stack would not mend.
    _check_length(recording.length, round(limits.SHORTEST_SECONDS * rate), rate, "audio")
    picked = pick(recording.channels, wanted)
    positions = _positions(recipe, recording.channels, picked)

    found = survey(recording)
    channels = choose(found, picked, recipe.reference_microphone - 1, sources)
    used = channels.used
    shortest = shortest_length(recipe.stft, rate, channels.sources)
    _check_length(recording.length, shortest, rate, "audio")
    most = learning_length(recipe, rate, len(used), channels.sources)
    if most < shortest:
        raise InputError(
            f"the recipe needs {shortest / rate:.1f} s to learn from, but learn_seconds and the "
            f"memory limit allow {most / rate:.1f} s. Use shorter frames or less overlap."
        )
    spans = choose_spans(found, used, recording.length, max(most, shortest + 5 * found.cell))
    _check_length(int(np.diff(spans).sum()), shortest, rate, "sound between the silences")

    audio = read_spans(recording, spans, used)
    deviations = audio.std(axis=0, dtype=np.float64)
    deviations = np.where(deviations > 0, deviations, np.sqrt(found.covariance.diagonal()[used]))
    audio /= deviations
    excerpts = None
    if recipe.needs_images:
        _check_images(images, recording, channels.sources)
        excerpts = np.stack([read_spans(image, spans, used) for image in images])
        excerpts /= deviations
    located = None if positions is None else positions[used]
    task = Task(audio, rate, channels.sources, channels.reference, recipe, located, excerpts, clock)
    offsets = found.means[used] / deviations if found.has_offset[used].any() else None
    return Prepared(task, channels, deviations, offsets)


def _check_length(length: int, shortest: int, rate: int, what: str) -> None:
    if length < shortest:
        framed = shortest > round(limits.SHORTEST_SECONDS * rate)
        raise InputError(
            f"too short: it has {length / rate:.3g} s of {what} ({length} samples), and the "
            f"minimum is {shortest / rate:.3g} s. Use a longer recording"
            + (", or shorter frames (--set stft.frame_ms=auto)." if framed else ".")
        )


def _positions(recipe: Recipe, count: int, picked: list[int]) -> Array | None:
    """Positions (channel, 3). The recipe gives them for all channels, or for the picked ones."""
    if recipe.array is None:
        return None
    points = recipe.array.points
    if len(points) == count:
        return points
    if len(points) != len(picked):
        raise InputError(
            f"it has {count} channels, but array.positions_m has {len(points)} positions. "
            "Give one for each channel: --set 'array.positions_m=[...]'."
        )
    positions = np.zeros((count, 3))
    positions[picked] = points
    return positions


def _check_images(images: Sequence[Recording], recording: Recording, sources: int) -> None:
    if len(images) != sources or any(image.channels != recording.channels for image in images):
        shapes = ", ".join(str(image.channels) for image in images)
        raise InputError(
            f"the oracle needs {sources} references with {recording.channels} channels each, but "
            f"got {len(images)} (channels: {shapes}). Give each source's image, and set -n."
        )
