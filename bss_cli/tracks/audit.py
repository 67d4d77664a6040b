"""The audit: do the tracks hold what the microphones heard, and no more?

It compares levels in cells of 0.1 s, which rendering has measured anyway. Only where sound is
missing does it listen, to tell speech and music from the noise that was meant to go.
"""

from collections.abc import Iterator
from itertools import compress
from typing import Literal

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import runs, split_at_jumps, within
from bss_cli.core.dsp.levels import CELL_SECONDS
from bss_cli.core.turns import merged, seconds_from_turns
from bss_cli.frontend.prepared import History
from bss_cli.frontend.repairs.repair import of_kind
from bss_cli.models.fit import Fit
from bss_cli.scene.facts import Fault
from bss_cli.tracks.render import Rendered

_AUDIBLE, _FAINTEST = 10, 1e-3
"""A sound has this many times its microphone's noise, and this share of its loud cells' power."""
_KEPT_SPEECH, _KEPT_MUSIC = 0.1, 0.4
"""The tracks have lost a sound if they keep a smaller share of its power at every microphone."""
_LEAST_CELLS, _PAUSE_CELLS, _LISTENED_CELLS = 8, 4, 600
_SPEECH_SHARE, _MUSIC_SHARE = 0.75, 0.3
_LOUDER, _WINDOW_CELLS, _LOUDER_SHARE = 2, 5, 0.1
"""A track is too loud where it has twice its microphone's power over a second, if that makes up a
tenth of the track. Two sources can cancel at a microphone, but not for so long."""
_SILENT = 1e-3
"""A track is silent in a turn with less than this share of its usual power in turns."""


def audit(rendered: Rendered, fit: Fit, used: list[int], has_given_turns: bool) -> list[Fault]:
    """The faults of a fit's tracks against the used channels."""
    survey, rate = rendered.history.audible, rendered.audio.rate
    heard, cell = survey.levels * _own_gains(rendered.history) ** 2, survey.cell / rate
    for start, stop, channel in survey.gaps:  # another microphone stands in there
        heard[start // survey.cell : -(-stop // survey.cell), channel] = np.nan
    tracks, microphones = _cell_powers(rendered, len(heard)), fit.sources.microphones
    kept = tracks[:, : len(microphones)] @ np.eye(heard.shape[1])[microphones]
    times = (np.arange(len(heard)) + 0.5) * cell
    is_meant = (seconds_from_turns(fit.set_aside, times) == 0).any(axis=1)

    faults = [*_louder(tracks, heard + survey.means**2, microphones, cell)]
    heard = np.nan_to_num(heard * np.isin(range(heard.shape[1]), used))
    floors, peaks = np.quantile(heard[heard.any(axis=1)], [0.05, 0.95], axis=0)
    is_audible = (heard > _AUDIBLE * floors) & (heard > _FAINTEST * peaks)
    is_lost = ~(is_audible & (kept - floors > _KEPT_SPEECH * (heard - floors))).any(axis=1)
    leaders = (heard * is_audible / (np.sqrt(floors * peaks) + TINY)).argmax(axis=1)
    faults += _wanted(
        "speech", is_audible.any(axis=1) & is_lost & ~is_meant, leaders, rendered, cell
    )

    # Sustained music has no pauses, and so is its own floor. Beside talk it belongs in the rest.
    is_loud = heard > peaks / _AUDIBLE
    if fit.sources.positions is not None:
        kept = kept + tracks[:, len(microphones) :].sum(axis=1, keepdims=True)
    is_lost = is_loud.any(axis=1) & ~(is_loud & (kept > _KEPT_MUSIC * heard)).any(axis=1)
    for fault in faults:
        is_lost &= seconds_from_turns([fault.spans], times)[:, 0] > 1
    faults += _wanted(
        "music", is_lost & ~is_meant, (heard / (peaks + TINY)).argmax(axis=1), rendered, cell
    )
    if fit.sources.turns and not has_given_turns:
        faults += _silent(tracks, is_audible, fit, times)
    return faults


def _cell_powers(rendered: Rendered, cells: int) -> Array:
    """The powers (cell, track) of the sources and any rest, in the survey's cells."""
    size, own = rendered.history.audible.cell, round(CELL_SECONDS * rendered.audio.rate)
    totals = np.cumsum(np.pad(rendered.levels.envelopes, ((0, 0), (1, 0))), axis=1)
    edges = np.arange(cells + 1) * size / own
    return np.diff([np.interp(edges, np.arange(len(one)), one) for one in totals]).T / size


def _own_gains(history: History) -> Array:
    """The gain steps (cell, channel) that the tracks keep, but the survey lacks."""
    gains = np.ones(history.audible.levels.shape)
    for repair in (one for one in of_kind(history.repairs, "gain") if one.given_back):
        for sample, decibels in repair.steps:
            gains[sample // history.audible.cell :, repair.channel - 1] = 10 ** (decibels / 20)
    return gains


def _louder(tracks: Array, heard: Array, microphones: list[int], cell: float) -> Iterator[Fault]:
    for source, microphone in enumerate(microphones):
        own, limit = tracks[:, source], np.nan_to_num(heard[:, microphone], nan=1e30)
        window = np.ones(min(2 * _WINDOW_CELLS + 1, len(own)))
        is_louder = np.convolve(own, window, "same") > _LOUDER * np.convolve(limit, window, "same")
        if own[is_louder].sum() > _LOUDER_SHARE * own.sum() + _SILENT * np.nansum(
            heard[:, microphone]
        ):
            yield Fault("louder", microphone, merged(runs(is_louder) * cell, 1), source)


def _wanted(
    kind: Literal["speech", "music"],
    is_lost: Array,
    leaders: Array,
    rendered: Rendered,
    cell: float,
) -> list[Fault]:
    """The lost spans that are of this kind. The longest are heard first, for as long as any is."""
    spans = merged(runs(is_lost), _PAUSE_CELLS).astype(int)
    sizes = np.array([is_lost[slice(*span)].sum() for span in spans], int)
    order = [k for k in np.argsort(-sizes, kind="stable") if sizes[k] >= _LEAST_CELLS]
    found: dict[int, list[Array]] = {}
    for batch in split_at_jumps(np.array(order, int), np.cumsum(sizes[order]) // _LISTENED_CELLS):
        chosen = spans[np.sort(batch)]
        microphones = [int(np.bincount(leaders[a:b][is_lost[a:b]]).argmax()) for a, b in chosen]
        verdicts = _listen(kind, chosen, microphones, rendered) if len(chosen) else []
        for span, microphone in compress(zip(chosen, microphones, strict=True), verdicts):
            found.setdefault(microphone, []).append(span + np.array([-2, 2]))
        if not any(verdicts):
            break
    return [Fault(kind, m, merged(np.maximum(own, 0) * cell, cell)) for m, own in found.items()]


def _listen(kind: str, spans: Array, microphones: list[int], rendered: Rendered) -> list[bool]:
    """Whether each span (span, 2) of cells is of this kind at its microphone."""
    from bss_cli.methods.speech import DETECTOR_RATE, for_detector, speech_share  # slow to import
    from bss_cli.methods.tonality import musical_share

    history, rate = rendered.history, rendered.audio.rate
    samples = np.c_[spans[:, 0], np.minimum(spans[:, 1], spans[:, 0] + _LISTENED_CELLS // 4)]
    parts: list[list[Array]] = [[] for _ in spans]
    for k, _, part in within(history.mended.blocks(), samples * history.audible.cell):
        parts[k].append(part[:, microphones[k]].copy())
    signals = (for_detector(np.concatenate(own), rate) for own in parts)
    if kind == "speech":
        return [speech_share(one, DETECTOR_RATE) > _SPEECH_SHARE for one in signals]
    return [musical_share(one, DETECTOR_RATE) > _MUSIC_SHARE for one in signals]


def _silent(tracks: Array, is_audible: Array, fit: Fit, times: Array) -> Iterator[Fault]:
    for source, (turns, m) in enumerate(
        zip(fit.sources.turns or (), fit.sources.microphones, strict=True)
    ):
        cells = [slice(*np.searchsorted(times, turn)) for turn in turns]
        powers = np.array([tracks[own, source].max(initial=0) for own in cells])
        is_heard = np.array([is_audible[own, m].sum() >= _LEAST_CELLS for own in cells], bool)
        if (
            is_heard.any()
            and (is_silent := is_heard & (powers < _SILENT * np.median(powers))).any()
        ):
            yield Fault("silent", m, turns[is_silent], source)
