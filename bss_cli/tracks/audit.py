"""The audit: checks that the tracks contain the microphones' sound, and nothing more.

It compares levels in cells of 0.1 s, which rendering has measured anyway. Speech and music
detectors run only where sound is missing, to tell a loss from the intended removal of noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import runs, split_at_jumps
from bss_cli.core.dsp.levels import CELL_SECONDS
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.core.turns import merged, seconds_from_turns
from bss_cli.engines.fit import Fit
from bss_cli.layout.prepared import History
from bss_cli.mend.cut import Cut
from bss_cli.mend.repair import of_kind
from bss_cli.plan.fallback import Fault
from bss_cli.tracks.render import Rendered

_AUDIBLE, _FAINTEST = 10, 1e-3
"""A 0.1 s interval is audible if its power exceeds both `_AUDIBLE` times the microphone's noise
floor and `_FAINTEST` times the microphone's peak power (the 95th percentile)."""

_KEPT_SPEECH, _KEPT_MUSIC = 0.1, 0.4
"""Speech counts as lost if, at every microphone, the tracks keep less than `_KEPT_SPEECH` of its
power. `_KEPT_MUSIC` is the same threshold for music."""

_LEAST_CELLS, _PAUSE_CELLS, _LISTENED_CELLS = 8, 4, 600
_SPEECH_SHARE, _MUSIC_SHARE = 0.75, 0.3
_LOUDER, _WINDOW_CELLS, _LOUDER_SHARE = 2, 5, 0.1
"""A track is too loud where its power over one second exceeds `_LOUDER` times its microphone's. Two
sources can cancel at a microphone, but not for that long. The fault is reported only if such
passages hold over `_LOUDER_SHARE` of the track's energy."""

_SILENT = 1e-3
"""A track counts as silent during a speaker's turn if its peak power is below this fraction of its
usual peak power, which is the median over all of that speaker's turns."""


@dataclass(frozen=True)
class _Cells:
    """The powers of the input channels and of the tracks, in short time cells."""

    seconds: float  # of one cell
    heard: Array  # (cell, channel), the input; zero for an unused channel, in a gap, and in a cut
    tracks: Array  # (cell, source)
    kept: Array  # (cell, channel), the summed power of the tracks scaled to each channel
    rest: Array  # (cell, 1)
    floors: Array  # (channel,)
    peaks: Array  # (channel,)

    @property
    def is_audible(self) -> Array:
        return (self.heard > _AUDIBLE * self.floors) & (self.heard > _FAINTEST * self.peaks)

    def within(self, spans: Sequence[Array], seconds: float = 0) -> Array:
        """Mark the time cells that lie within `seconds` of a time span.

        `spans` holds several arrays of spans. The mask has a row per cell and a column per array.
        """
        times = (np.arange(len(self.heard)) + 0.5) * self.seconds
        return seconds_from_turns(spans, times) <= seconds


def audit(rendered: Rendered, fit: Fit, used: list[int], has_given_turns: bool) -> list[Fault]:
    """Find the faults in a fit's tracks by comparing them with the `used` input channels."""
    cells, channels = _measure(rendered, fit.sources.channels, used), fit.sources.channels
    is_wanted = ~cells.within(fit.set_aside).any(axis=1)
    faults = [*_louder(cells, rendered.history.audible.means**2, channels)]
    faults += _wanted("speech", _lost_speech(cells) * is_wanted[:, None], rendered)
    is_wanted &= ~cells.within([fault.spans for fault in faults], 1).any(axis=1)
    is_talk = fit.kind == "conversation"  # in a conversation, music belongs in the rest track
    faults += _wanted("music", _lost_music(cells, is_talk) * is_wanted[:, None], rendered)
    if fit.sources.turns and not has_given_turns:
        faults += _silent(cells, fit.sources.turns, channels)
    return faults


def _measure(rendered: Rendered, channels: list[int], used: list[int]) -> _Cells:
    survey, rate = rendered.history.audible, rendered.audio.rate
    heard = survey.levels * _own_gains(rendered.history) ** 2
    totals = np.cumsum(np.pad(rendered.levels.envelopes, ((0, 0), (1, 0))), axis=1)
    edges = np.arange(len(heard) + 1) * survey.cell / round(CELL_SECONDS * rate)
    powers = np.diff([np.interp(edges, range(len(one)), one) for one in totals]).T / survey.cell
    tracks, rest = np.hsplit(powers, [len(channels)])
    kept = tracks @ np.eye(heard.shape[1])[channels]
    # While a microphone is muted, its tracks may take their sound from any other microphone, so
    # count their power as kept at every channel.
    for start, stop, channel in survey.gaps:
        gap = slice(start // survey.cell, -(-stop // survey.cell))
        heard[gap, channel] = 0
        kept[gap] += tracks[gap] @ np.equal(channels, channel)[:, None]
    heard *= np.isin(range(heard.shape[1]), used)
    for cut in (step for step in rendered.history.steps if isinstance(step, Cut)):
        samples = (np.arange(len(heard)) + 0.5) * survey.cell
        heard[seconds_from_turns([cut.kept], samples)[:, 0] > 0] = 0
    floors, peaks = np.transpose(
        [np.quantile(own[own > 0], [0.05, 0.95]) if own.any() else [0, 0] for own in heard.T]
    )
    rest = rest.sum(axis=1, keepdims=True)
    return _Cells(survey.cell / rate, heard, tracks, kept, rest, floors, peaks)


def _own_gains(history: History) -> Array:
    """Return the amplitude gains (cell, channel) of the recording's sudden level changes.

    Only changes that the tracks keep are included. `history.audible` was measured with those
    changes repaired, so it needs these gains before it is compared with the tracks.
    """
    gains = np.ones(history.audible.levels.shape)
    for repair in (one for one in of_kind(history.repairs, "gain") if one.given_back):
        for sample, decibels in repair.steps:
            gains[sample // history.audible.cell :, repair.channel] = 10 ** (decibels / 20)
    return gains


def _louder(cells: _Cells, offsets: Array, channels: list[int]) -> Iterator[Fault]:
    for source, m in enumerate(channels):
        own, heard = cells.tracks[:, source], cells.heard[:, m]
        limit = _LOUDER * moving_sum(heard + offsets[m], _WINDOW_CELLS)
        is_louder = (moving_sum(own * (heard > 0), _WINDOW_CELLS) > limit) & (heard > 0)
        if own[is_louder].sum() > _LOUDER_SHARE * own.sum() + _SILENT * heard.sum():
            yield Fault("louder", m, merged(runs(is_louder) * cells.seconds, 1), source)


def _lost_speech(cells: _Cells) -> Array:
    """Find audible sound that the microphones picked up but no track contains.

    Return its normalised power (cell, channel), which is zero where nothing is lost.
    """
    is_kept = cells.kept - cells.floors > _KEPT_SPEECH * (cells.heard - cells.floors)
    prominence = cells.heard / (np.sqrt(cells.floors * cells.peaks) + TINY)
    is_lost = ~(_hears(cells, prominence) & is_kept).any(axis=1, keepdims=True)
    return np.asarray(prominence * cells.is_audible * is_lost)


def _lost_music(cells: _Cells, counts_rest: bool) -> Array:
    """Find loud sound that the microphones picked up but the tracks lack.

    Return its normalised power (cell, channel), which is zero where nothing is lost. Unlike
    `_lost_speech`, this does not subtract the noise floor, because sustained music has no pauses
    and would be measured as the floor.
    """
    loudness = cells.heard / (cells.peaks + TINY)
    is_kept = cells.kept + counts_rest * cells.rest > _KEPT_MUSIC * cells.heard
    is_kept &= _hears(cells, loudness)
    return np.asarray(loudness * (_AUDIBLE * loudness > 1) * ~is_kept.any(axis=1, keepdims=True))


def _hears(cells: _Cells, strength: Array) -> Array:
    """Mark where each microphone picks up more than its noise, as a mask (cell, channel)."""
    return cells.is_audible | (_AUDIBLE * strength > strength.max(axis=1, keepdims=True))


def _wanted(kind: Literal["speech", "music"], lost: Array, rendered: Rendered) -> list[Fault]:
    """Return faults for the time spans where the sound in `lost` is of the given `kind`.

    The spans are classified in batches, longest spans first. The search stops at the first batch in
    which no span is of that kind.
    """
    is_lost, cell = lost.any(axis=1), rendered.history.audible.cell / rendered.audio.rate
    spans = merged(runs(is_lost), _PAUSE_CELLS).astype(int)
    sizes = np.array([is_lost[slice(*span)].sum() for span in spans], int)
    order = [k for k in np.argsort(-sizes, kind="stable") if sizes[k] >= _LEAST_CELLS]
    found: dict[int, list[Array]] = {}
    for batch in split_at_jumps(np.array(order, int), np.cumsum(sizes[order]) // _LISTENED_CELLS):
        chosen = spans[np.sort(batch)]
        channels = [int(np.sqrt(lost[a:b]).sum(axis=0).argmax()) for a, b in chosen]
        verdicts = _listen(kind, chosen, channels, rendered) if len(chosen) else []
        for span, channel in compress(zip(chosen, channels, strict=True), verdicts):
            found.setdefault(channel, []).append(span + np.array([-2, 2]))
        if not any(verdicts):
            break
    return [Fault(kind, m, merged(np.maximum(own, 0) * cell, cell)) for m, own in found.items()]


def _listen(kind: str, spans: Array, channels: list[int], rendered: Rendered) -> list[bool]:
    """Return whether each time span holds the given `kind` of sound, "speech" or "music".

    `spans` (span, 2) is in cells of 0.1 s. `channels` gives the microphone to check for each span.
    """
    # These modules are slow to import.
    from bss_cli.methods.speech import DETECTOR_RATE, detector_excerpts, speech_share
    from bss_cli.methods.tonality import musical_share

    history = rendered.history
    samples = np.c_[spans[:, 0], np.minimum(spans[:, 1], spans[:, 0] + _LISTENED_CELLS // 4)]
    samples *= history.audible.cell
    signals = list(detector_excerpts(history.mended, samples, channels))
    is_speech = [speech_share(one, DETECTOR_RATE) > _SPEECH_SHARE for one in signals]
    if kind == "speech" or all(is_speech):
        return [one and kind == "speech" for one in is_speech]
    if rendered.has_remainder:  # use the residual, since the voices' harmonics resemble notes
        signals = list(detector_excerpts(rendered.audio, samples, [-1] * len(spans)))
    # Test all non-speech spans for music together, because a single sustained note cannot be told
    # from a machine's hum.
    others = np.concatenate([x for x, speaks in zip(signals, is_speech, strict=True) if not speaks])
    is_music = musical_share(others, DETECTOR_RATE) > _MUSIC_SHARE
    return [is_music and not one for one in is_speech]


def _silent(cells: _Cells, turns: list[Array], channels: list[int]) -> Iterator[Fault]:
    """Find the turns in which a track is silent although its microphone has sound.

    Overlaps are ignored: there the sound may be the other talker's, and the turn may be wrong.
    """
    is_alone, is_audible = cells.within(turns).sum(axis=1) == 1, cells.is_audible
    for source, (own, m) in enumerate(zip(turns, channels, strict=True)):
        spans = [slice(*span) for span in (own / cells.seconds).astype(int)]
        powers = np.array([cells.tracks[span, source].max(initial=0) for span in spans])
        heard = np.array([np.sum(is_audible[span, m] & is_alone[span]) for span in spans])
        usual = np.median(powers) if len(own) else 0
        if (is_silent := (heard >= _LEAST_CELLS) & (powers <= _SILENT * usual)).any():
            yield Fault("silent", m, own[is_silent], source)
