"""Runs all the preprocessing that comes before scene analysis, for every engine."""

from dataclasses import replace

import numpy as np

from bss_cli.audio.reading import AudioFile
from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.progress import stage, watched
from bss_cli.core.spool import spooled
from bss_cli.errors import InputError
from bss_cli.layout.channels import (
    channel_notices,
    owners_of,
    pick,
    reference_among,
    usable_channels,
    without,
    without_music,
)
from bss_cli.layout.echo_search import find_echoes
from bss_cli.layout.faults.examine import Findings, examine, repair_notices
from bss_cli.layout.fronts import behind_fronts
from bss_cli.layout.music import find_music
from bss_cli.layout.prepared import History, Prepared, check_length
from bss_cli.layout.spans.silence import find_cut
from bss_cli.layout.survey import survey
from bss_cli.mend.apply import repaired
from bss_cli.mend.echo import Echoes
from bss_cli.mend.repair import Repair, as_spans, of_kind
from bss_cli.recipe.model import Recipe
from bss_cli.recipe.request import Request


def prepare(recording: Recording, request: Request) -> Prepared:
    """Check and repair a recording, choose its channels, and cancel any echo or reverberation."""
    rate, raw, recipe, sources = recording.rate, recording, request.recipe, request.sources
    if not 1000 <= rate <= limits.RATE:
        raise InputError(
            f"its rate of {rate} Hz is outside the limits of 1000 to {limits.RATE} Hz. Resample it."
        )
    # Check the length first: the advice for a mono file, --stack, would not help a short one.
    check_length(recording.length, round(limits.SHORTEST_SECONDS * rate), rate, "audio")
    picked = pick(recording.channels, request.channels)
    positions = _positions(recipe, recording.channels, picked)

    if isinstance(recording, AudioFile) and recording.is_coded:
        recording = spooled(recording)
    with stage("read"):
        surveyed = survey(watched(recording))
    reference = recipe.reference_microphone
    wanted_reference = reference_among(picked, reference if isinstance(reference, int) else 1)
    channels = usable_channels(surveyed, picked, wanted_reference, rate)
    if recipe.is_adaptive and len(channels.used) > 1:
        channels = without_music(channels, find_music(recording, surveyed, channels.used))
    can_be_fixed = recipe.separator == "fixed" or (recipe.is_adaptive and sources is not None)
    is_spatial = not can_be_fixed or recipe.dereverb or sources in ("auto", 1) or request.turns
    most = limits.BLEED_CHANNELS if recipe.separator == "bleed" else limits.SPATIAL_CHANNELS
    most = limits.SPATIAL_CHANNELS if recipe.dereverb else most
    if is_spatial and len(channels.used) > most:
        raise InputError(
            f"{len(channels.used)} channels are more than the limit of {most} for this recipe and "
            "these options. Pick some that are far apart with --channels, or give the number of "
            "sources with -n."
        )
    findings = Findings([], [], [])
    if recipe.repair and len(channels.used) > 1:
        with stage("repair"):
            first = channels.used[channels.reference]
            ordered = sorted(channels.used, key=lambda c: c != first)
            findings = examine(watched(recording), surveyed, ordered)
    if findings.repairs:
        with stage("repair"):
            recording = spooled(repaired(recording, findings.repairs))
            holes = of_kind(findings.repairs, "gap")
            gaps = tuple((*span, one.channel) for one in holes for span in one.spans)
            surveyed = replace(survey(recording), gaps=gaps)
        channels = without(channels, [r.channel for r in of_kind(findings.repairs, "processed")])
    echoes = None
    if recipe.is_adaptive and len(findings.rooms) > 1:
        with stage("repair"):
            echoes = find_echoes(recording, findings.rooms)
        findings = _with_echoes(findings, echoes, recording) if echoes else findings
    notices = [
        *findings.notices,
        *channels.notices,
        *channel_notices(surveyed, channels, wanted_reference),
    ]
    owners = owners_of(request.owners, raw.channels, channels, request.channels) or raw.names
    unrelated = tuple(room[0] for room in findings.rooms if len(room) == 1)
    channels = replace(channels, notices=notices, unrelated=unrelated, owners=owners)
    positions = None if positions is None else positions[channels.used]
    history = History(raw, findings.repairs, recording, surveyed)
    prepared = behind_fronts(
        Prepared(recording, surveyed, channels, positions, history), recipe, echoes
    )
    if (recipe.is_adaptive or sources == "auto") and channels.used:
        cut = find_cut(recording, surveyed, channels.used)
        return prepared if cut.is_whole or cut.leaves_little else prepared.behind(cut)
    return prepared


def _with_echoes(findings: Findings, echoes: Echoes, recording: Recording) -> Findings:
    """Replace the loopbacks that were found over the whole recording with one per echo path."""
    loopbacks = []
    for path in echoes.paths:
        spans = np.clip(path.spans * recording.rate, 0, recording.length)
        when = () if np.diff(spans).sum() > 0.9 * recording.length else as_spans(spans)
        loopbacks += [Repair(track, "loopback", path.latency, when) for track in path.tracks]
    return replace(
        findings,
        repairs=[*(one for one in findings.repairs if one.kind != "loopback"), *loopbacks],
        notices=[
            *(one for one in findings.notices if one.code != "repaired-loopback"),
            *repair_notices(loopbacks, recording.rate),
        ],
    )


def _positions(recipe: Recipe, count: int, picked: list[int]) -> Array | None:
    """Return the positions (channel, 3). The recipe may list all channels or the picked ones."""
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
