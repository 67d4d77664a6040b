"""Runs all the preprocessing that comes before scene analysis, for every engine."""

from dataclasses import replace

import numpy as np

from bss_cli.audio.reading import AudioFile
from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, pick_channels
from bss_cli.core.progress import stage, watched
from bss_cli.core.spool import spooled
from bss_cli.errors import InputError
from bss_cli.layout.channels import (
    Channels,
    owners_of,
    pick,
    reference_among,
    require_channels,
    usable_channels,
)
from bss_cli.layout.fronts import dereverberated, without_echo
from bss_cli.layout.inspection import inspect
from bss_cli.layout.prepared import History, Prepared, check_length
from bss_cli.layout.spans.finding import Muted, cut_for, mute_disturbances
from bss_cli.layout.survey import survey
from bss_cli.recipe.model import Recipe
from bss_cli.recipe.request import Request


def prepare(recording: Recording, request: Request) -> Prepared:
    """Check, inspect and repair a recording, and cancel any echo between its rooms."""
    rate, raw, recipe = recording.rate, recording, request.recipe
    if not 1000 <= rate <= limits.RATE:
        raise InputError(
            f"its rate of {rate} Hz is outside the limits of 1000 to {limits.RATE} Hz. Resample it."
        )
    # Check the length before the channel count, so that a mono file that is too short does not get
    # the useless advice to use --stack.
    check_length(recording.length, round(limits.SHORTEST_SECONDS * rate), rate, "audio")
    picked = pick(recording.channels, request.channels)
    positions = _positions(recipe, recording.channels, picked)

    if isinstance(recording, AudioFile) and recording.is_coded:
        recording = spooled(recording)
    with stage("read"):
        surveyed = survey(watched(recording))
        quiet = Muted(recording, surveyed, [], [])
        if recipe.is_adaptive:
            quiet = mute_disturbances(recording, surveyed, picked, recipe.repair)
    reference = recipe.reference_microphone
    wanted = reference_among(picked, reference if isinstance(reference, int) else 1)
    channels = usable_channels(quiet.survey, picked, wanted, rate)
    if len(channels.used) < 2:
        require_channels(channels, max(request.count or 2, 2))
    _check_count(len(channels.used), request)
    found = inspect(recording, surveyed, quiet, channels, request)

    owners = owners_of(request.owners, raw.channels, found.channels, request.channels) or raw.names
    channels, layout = replace(found.channels, owners=owners), found.layout.owned_by(owners)
    positions = None if positions is None else positions[channels.used]
    history = History(raw, layout, found.repairs, found.mended, found.survey)
    prepared = Prepared(found.mended, found.survey, channels, positions, history)
    return without_echo(prepared, recipe, found.echoes)


def prepare_room(prepared: Prepared, room: list[int], request: Request) -> Prepared:
    """Prepare one of the groups of channels as if it were the only file."""
    recipe, recording, layout = request.recipe, prepared.recording, prepared.history.layout
    cut = cut_for(layout, room, recording.length, recording.rate)
    if len(prepared.channels.groups) > 1:
        prepared = _alone(prepared, room)
    is_cut = (recipe.is_adaptive or request.sources == "auto") and not cut.is_whole
    is_cut &= not cut.leaves_little
    if recipe.dereverb:
        sample = prepared.behind(cut) if is_cut and cut.removes_sound else prepared
        prepared = dereverberated(prepared, sample, recipe.learn_seconds)
    return prepared.behind(cut) if is_cut else prepared


def _alone(prepared: Prepared, room: list[int]) -> Prepared:
    """Extract one room's channels, which are already repaired, as a recording of their own."""
    recording, every = spooled(pick_channels(prepared.recording, room)), prepared.channels
    surveyed, used = prepared.survey.of(room), list(range(len(room)))
    wanted = room.index(every.wanted) if every.wanted in room else 0
    channels = Channels(used, wanted, [], [], groups=[used], origins=room)
    positions = prepared.positions
    if positions is not None:
        positions = positions[[every.used.index(c) for c in room]] if len(room) > 1 else None
    history = History(recording, prepared.history.layout, [], recording, surveyed)
    return Prepared(recording, surveyed, channels, positions, history)


def _check_count(count: int, request: Request) -> None:
    """Refuse more channels than the request's separator can take."""
    recipe, sources = request.recipe, request.sources
    can_be_fixed = recipe.separator == "fixed" or (recipe.is_adaptive and sources is not None)
    is_spatial = not can_be_fixed or recipe.dereverb or sources in ("auto", 1) or request.turns
    most = limits.BLEED_CHANNELS if recipe.separator == "bleed" else limits.SPATIAL_CHANNELS
    most = limits.SPATIAL_CHANNELS if recipe.dereverb else most
    if is_spatial and count > most:
        raise InputError(
            f"{count} channels are more than the limit of {most} for this recipe and "
            "these options. Pick some that are far apart with --channels, or give the number of "
            "sources with -n."
        )


def _positions(recipe: Recipe, count: int, picked: list[int]) -> Array | None:
    """Return the microphone positions (channel, 3) from the recipe, or None if it has none.

    The recipe may list positions for all `count` channels, or only for the `picked` ones.
    """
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
