"""Fits the filters that cancel loudspeaker echo or late reverberation before separation."""

from dataclasses import replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.filters import Filters
from bss_cli.core.progress import stage
from bss_cli.layout.excerpt import Excerpt
from bss_cli.layout.loopback import echo_filters
from bss_cli.layout.prepared import Prepared, spatial_excerpt
from bss_cli.mend.echo import Echoes
from bss_cli.mend.repair import Repair, of_kind
from bss_cli.mend.retiming import retimed
from bss_cli.mend.steps import Front
from bss_cli.methods.dereverberation import learn_dereverberation
from bss_cli.recipe.model import Recipe


def without_echo(prepared: Prepared, recipe: Recipe, echoes: Echoes | None) -> Prepared:
    """Cancel loudspeaker echo, using the echo paths in `echoes` if there are any.

    Otherwise, fit fixed filters for the playback channels that the "loopback" repairs name.
    """
    if echoes:
        return _audible(prepared.behind(echoes))
    if of_kind(prepared.history.repairs, "loopback"):
        return _audible(prepared.behind(_echo_front(prepared, recipe.learn_seconds)))
    return prepared


def dereverberated(prepared: Prepared, sample: Prepared, learn_seconds: float) -> Prepared:
    """Remove late reverberation from `prepared`, with filters fitted to the recording `sample`."""
    excerpt = spatial_excerpt(sample, learn_seconds)
    with stage("dereverb"):
        filters, predictability = learn_dereverberation(excerpt.audio, excerpt.rate)
    if filters is not None:
        prepared = _audible(prepared.behind(_for_all_channels(filters, prepared, excerpt)))
    evidence = {"applied": filters is not None, "predictability": round(predictability, 3)}
    return replace(prepared, history=replace(prepared.history, evidence={"dereverb": evidence}))


def _audible(prepared: Prepared) -> Prepared:
    """Store the current signal levels in `History.audible`, after removing echo or reverberation.

    The separated tracks are later compared with these levels, so the removed sound is not reported
    as lost.
    """
    return replace(prepared, history=replace(prepared.history, audible=prepared.survey))


def _echo_front(prepared: Prepared, learn_seconds: float) -> Front:
    """Fit filters that subtract the echo of the playback channels from the microphones.

    The playback channels themselves pass through unchanged.
    """
    recording, used = prepared.recording, prepared.channels.used
    loopbacks = of_kind(prepared.history.repairs, "loopback")
    latencies = {one.channel: one.amount for one in loopbacks}
    in_step = retimed(recording, [Repair(c, "delay", -late) for c, late in latencies.items()])
    excerpt = spatial_excerpt(replace(prepared, recording=in_step), learn_seconds)
    is_track = np.isin(used, list(latencies))
    with stage("repair"):
        echo = echo_filters(excerpt.audio[:, ~is_track], excerpt.audio[:, is_track], excerpt.rate)
    shifts = [round(latencies[c] * recording.rate) for c in np.array(used)[is_track]]
    echo = np.pad(echo, ((0, 0), (0, 0), (max(shifts), max(shifts))))
    filters = np.zeros((len(used), len(used), echo.shape[2]), np.float32)
    filters[..., echo.shape[2] // 2] = np.eye(len(used))
    for k, track in enumerate(np.flatnonzero(is_track)):
        filters[~is_track, track] = -np.roll(echo[:, k], shifts[k], axis=1)
    return _for_all_channels(filters, prepared, excerpt)


def _for_all_channels(filters: Array, prepared: Prepared, excerpt: Excerpt) -> Front:
    """Convert an excerpt's filters (M, M, tap) to a step for all of the recording's channels."""
    count, used = prepared.recording.channels, prepared.channels.used
    taps = np.zeros((count, count, filters.shape[2]), np.float32)
    taps[used] = excerpt.widened(filters, list(range(len(used))), used, count)
    return Front(Filters(taps, prepared.recording.rate))
