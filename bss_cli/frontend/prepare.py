"""All that is done to a recording before any learning, whatever the strategy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.progress import stage, watched
from bss_cli.core.spool import spooled
from bss_cli.errors import InputError, UsageError
from bss_cli.frontend.channels import (
    Channels,
    channel_notices,
    choose,
    pick,
    require_channels,
    without,
)
from bss_cli.frontend.excerpt import Excerpt, choose_spans, like_excerpt, read_excerpt
from bss_cli.frontend.repairs.examine import Findings, examine
from bss_cli.frontend.repairs.filling import silenced
from bss_cli.frontend.repairs.mend import repaired
from bss_cli.frontend.repairs.repair import Repair, of_kind
from bss_cli.frontend.survey import Survey, survey
from bss_cli.recipe.model import Recipe

Count: TypeAlias = int | Literal["auto"] | None
"""How many sources the user asks for: a number, as many as are found, or the recipe's default."""
_MOST_SAMPLES = 32_000_000
"""The most samples in a spatial model's excerpt, times the square of the number of channels."""


@dataclass(frozen=True)
class Prepared:
    """A recording that is fit to learn from. Learning and rendering read this one only."""

    recording: Recording
    survey: Survey
    channels: Channels
    positions: Array | None  # (M, 3), of the used channels
    repairs: list[Repair]  # which `recording` already has
    raw: Recording  # without them
    unrelated: tuple[int, ...]  # channels of stacked files that share no sound with any other

    @property
    def gaps(self) -> Array:
        """Rows of a start and an end in seconds, and which of the used channels lacks that time."""
        rate, used = self.recording.rate, self.channels.used
        rows = [(a / rate, b / rate, used.index(c)) for a, b, c in self.survey.gaps if c in used]
        return np.reshape(rows, (-1, 3))


def check_request(
    recipe: Recipe, sources: Count, has_references: bool, has_turns: bool = False
) -> None:
    """Refuse what cannot work for any recording."""
    if sources not in (None, "auto", *range(1, limits.SOURCES + 1)):
        raise UsageError(
            f"the number of sources must be 1 to {limits.SOURCES} or auto, not {sources}."
        )
    if recipe.separator == "bleed" and sources is not None:
        raise UsageError(
            "`bleed` gives one file for each channel. Leave out -n, or use --channels."
        )
    if has_turns and not recipe.is_adaptive:
        raise UsageError("this recipe has no use for turns. Add -c adaptive.")
    if recipe.needs_images and not has_references:
        raise UsageError(
            f"the permutation method '{recipe.permutation.method}' is not blind: it needs each "
            "source's image at the microphones. Give them with --refs."
        )


def prepare(
    recording: Recording, recipe: Recipe, wanted: Sequence[int] | None, sources: Count
) -> Prepared:
    """Check and mend a recording, and choose among the `wanted` channels, counted from 1."""
    rate, raw = recording.rate, recording
    if not 1000 <= rate <= limits.RATE:
        raise InputError(
            f"its rate of {rate} Hz is outside the limits of 1000 to {limits.RATE} Hz. Resample it."
        )
    # Length comes before channels: the advice for a mono file, --stack, would not help a short one.
    check_length(recording.length, round(limits.SHORTEST_SECONDS * rate), rate, "audio")
    picked = pick(recording.channels, wanted)
    positions = _positions(recipe, recording.channels, picked)

    with stage("read"):
        found = survey(watched(recording))
    reference = recipe.reference_microphone
    wanted_reference = reference - 1 if isinstance(reference, int) else 0
    channels = choose(found, picked, wanted_reference, rate)
    is_spatial = recipe.separator != "fixed" or recipe.dereverb or sources in ("auto", 1)
    most = limits.BLEED_CHANNELS if recipe.separator == "bleed" else limits.SPATIAL_CHANNELS
    most = limits.SPATIAL_CHANNELS if recipe.dereverb else most
    if is_spatial and len(channels.used) > most:
        raise InputError(
            f"{len(channels.used)} channels are more than the limit of {most} for this recipe and "
            "these options. Pick some that are far apart with --channels."
        )
    findings = Findings([], [])
    if recipe.repair and len(channels.used) > 1:
        with stage("repair"):
            first = channels.used[channels.reference]
            ordered = sorted(channels.used, key=lambda c: c != first)
            findings = examine(watched(recording), found, ordered)
    if findings.repairs:
        with stage("repair"):
            recording = spooled(repaired(recording, findings.repairs))
            holes = of_kind(findings.repairs, "gap")
            gaps = tuple((*span, one.channel - 1) for one in holes for span in one.spans)
            found = replace(survey(recording), gaps=gaps)
        channels = without(
            channels, [r.channel - 1 for r in of_kind(findings.repairs, "processed")]
        )
    wanted_reference = wanted_reference if wanted_reference in picked else picked[0]
    notices = [
        *findings.notices,
        *channels.notices,
        *channel_notices(found, channels, wanted_reference),
    ]
    channels = replace(channels, notices=notices)
    positions = None if positions is None else positions[channels.used]
    return Prepared(
        recording, found, channels, positions, findings.repairs, raw, findings.unrelated
    )


def spatial_excerpt(prepared: Prepared, seconds: float) -> Excerpt:
    """A sample of the whole recording that a spatial model's memory can hold."""
    count = max(len(prepared.channels.used), 1)
    most = min(seconds * prepared.recording.rate, _MOST_SAMPLES / max(count, 4) / count)
    return excerpt_of(prepared, int(most))


@stage("read")
def excerpt_of(prepared: Prepared, most: int) -> Excerpt:
    """A sample of the whole recording, with at most this many samples."""
    require_channels(prepared.channels, 2)
    recording, used = prepared.recording, prepared.channels.used
    spans = choose_spans(recording, prepared.survey, used, max(most, 2 * recording.rate))
    least = round(limits.SHORTEST_SECONDS * recording.rate)
    sound = int((spans[:, 1] - spans[:, 0]).sum())
    check_length(sound, least, recording.rate, "sound between the silences")
    return read_excerpt(recording, prepared.survey, spans, used)


def as_heard(prepared: Prepared, excerpt: Excerpt) -> Recording:
    """The whole recording like an excerpt, but silent in its gaps: a spatial model skips them."""
    recording = silenced(prepared.recording, np.reshape(prepared.survey.gaps, (-1, 3)))
    return like_excerpt(recording, prepared.channels.used, excerpt)


def check_length(length: int, shortest: int, rate: int, what: str) -> None:
    """Refuse fewer than `shortest` samples of `what`."""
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
            'Give one for each channel: --set "array.positions_m=[...]".'
        )
    positions = np.zeros((count, 3))
    positions[picked] = points
    return positions
