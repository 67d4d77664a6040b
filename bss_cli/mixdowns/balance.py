"""Determines a mix's settings: each part's gain over time, the noise to remove, and room tone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, read_pieces, side_by_side
from bss_cli.core.dsp.resampling import decimated, speech_factor
from bss_cli.core.turns import loud_spans, merged, seconds_from_turns
from bss_cli.methods.exclusivity import exclusive_points
from bss_cli.methods.overlap import output_magnitudes
from bss_cli.methods.speech import is_mostly_speech
from bss_cli.mixdowns import levelling
from bss_cli.mixdowns.hiss import Hiss, find_hiss
from bss_cli.mixdowns.hum import Hum, find_hum
from bss_cli.mixdowns.loudness import STEP_SECONDS, lufs, weighted_powers
from bss_cli.mixdowns.mastering import step_size
from bss_cli.mixdowns.music import Ducked, mid_and_side, music_gains
from bss_cli.mixdowns.room_tone import tone_loop
from bss_cli.recipe.model import Mixdown

_IDLE_DB = 6
"""While a person is not speaking, their track's gain exceeds the loudest person's gain by at most
this much. This keeps a quiet person's breaths, hiss and leakage from being amplified."""
_QUIET_PIECES, _LOUD_PIECES = 60, 12
_LEAST_EXCLUSIVE_SHARE = 0.05
"""A track counts as a real source if at least this fraction of its STFT magnitude stands out above
the other tracks and its own noise. A source 12 dB below three others scores 0.08, whereas most
tracks without a source score under 0.02."""
_TONE_DB = -4
"""The room tone's level relative to the noise of the quietest microphone. It leaves headroom for
the limiter's make-up gain."""
_FAINTEST_TONE_LU, _CLEAN_TONE_LU = -64, -45
"""Limits on the room tone's loudness, relative to the speech. The tone is never below
`_FAINTEST_TONE_LU`. If separation has removed the original noise, it is at most
`_CLEAN_TONE_LU`."""
_JINGLE_FADE_SECONDS = 0.5


@dataclass(frozen=True)
class Parts:
    """The inputs to a mix, taken from a separation result."""

    sources: Recording
    turns: Sequence[Array] | None = None  # for each source, its turns (turn, 2) in seconds
    # If False, a speech detector decides whether the tracks are speech.
    is_conversation: bool = False
    rest: Recording | None = None
    is_remainder: bool = False  # whether `rest` is one microphone's signal minus all sources
    music: Recording | None = None
    # Spans (span, 2) in seconds where `rest` contains music.
    jingles: Array = field(default_factory=lambda: np.empty((0, 2)))


@dataclass(frozen=True)
class Balance:
    """The gains and the noise treatment of a mix. Gains apply at the centre of each 0.1 s step."""

    samples: Array  # (step,), the sample position of each step's centre
    gains: Array  # (step, source), as linear factors
    levelled: Array  # (step, source), the gains in dB that apply during speech
    # Gain curves for the music: "music" is for the music track, and "jingle" is for any music in
    # the residual.
    music: dict[str, Ducked]
    hum: Hum | None
    hiss: list[Hiss | None]  # one entry per source
    cuts_rumble: bool
    tone: Array | None  # a loop (sample,) of room tone, already scaled to its level in the mix


def find_balance(parts: Parts, settings: Mixdown) -> Balance:
    """Derive the mix's settings from the tracks' powers and from a few quiet and loud seconds."""
    rate, count, step = parts.sources.rate, parts.sources.channels, step_size(parts.sources.rate)
    has_jingle = settings.music and len(parts.jingles) > 0
    needs_rest = has_jingle or (parts.is_remainder and settings.room_tone)
    rest = [parts.rest] if parts.rest and needs_rest else []
    every = weighted_powers(audio := side_by_side([parts.sources, *rest]), step)
    powers, samples = every[:, :count], (np.arange(len(every)) + 0.5) * step
    turns = parts.turns or [loud_spans(own, step / rate) for own in powers.T]
    in_turn = seconds_from_turns(list(map(merged, turns)), samples / rate) == 0

    quiet, loud = _pieces(audio, powers, step, 0 if parts.is_conversation else _LOUD_PIECES)
    is_talk = parts.is_conversation
    if not is_talk:
        # Without diarization, a track's loudest moments count as turns even if it contains only
        # noise and leakage. Discard the turns of such tracks.
        has_source = _hold_sources(loud[:, :count], rate)
        in_turn &= has_source
        sources = (loud[:, k].ravel() for k in np.flatnonzero(has_source))
        is_talk = all(is_mostly_speech(one, rate) for one in sources)
    floors, gates = levelling.noise_floors(powers), is_talk and settings.room_tone
    speaks = np.array(list(map(levelling.speaking, powers.T, floors, in_turn.T))).T
    levelled = settings.loudness - _levels(
        powers, speaks, in_turn, is_talk and settings.level, settings.loudness
    )
    gains = 10 ** (levelled / 20)
    if is_talk:
        idle = np.minimum(gains.min(axis=0), gains.min() * 10 ** (_IDLE_DB / 20))
        is_open = np.array(list(map(levelling.is_audible, powers.T, floors))) | (not gates)
        gains = np.array(list(map(levelling.gain_curve, gains.T, idle, speaks.T, is_open))).T

    music, speech = {}, np.concatenate([np.empty((0, 2)), *(turns if settings.duck else ())])
    if settings.music and parts.music:
        own = weighted_powers(mid_and_side(parts.music), step).sum(axis=1)
        music["music"] = music_gains(own, samples / rate, speech, settings.loudness)
    if has_jingle and rest:
        away = seconds_from_turns([parts.jingles], samples / rate)[:, 0]
        jingle = music_gains(every[:, -1] * (away == 0), samples / rate, speech, settings.loudness)
        fades = np.clip(2 - away / _JINGLE_FADE_SECONDS, 0, 1)
        music["jingle"] = replace(jingle, gains=jingle.gains * fades)

    hum = find_hum(quiet[:, :count], rate) if is_talk and settings.hum else None
    hiss: list[Hiss | None] = [None] * count
    if parts.is_conversation and settings.hiss:
        usual_db = np.median(levelled, axis=0)
        hiss = find_hiss(parts.sources, powers, in_turn, usual_db, settings.loudness)
    tone = None
    if gates and powers.any():
        heard = [count] if rest and parts.is_remainder else np.flatnonzero(powers.any(axis=0))
        tone = _tone(quiet[:, heard], floors, float(levelled.min()), settings.loudness, rate)
    return Balance(samples, gains, levelled, music, hum, hiss, is_talk and settings.rumble, tone)


def _pieces(audio: Recording, powers: Array, step: int, loud: int) -> tuple[Array, Array]:
    """Return two sets of one-second clips: the quietest non-silent clips, and the loudest clips.

    `loud` is roughly how many loud clips to take. Both arrays are (clip, channel, sample).
    """
    steps = min(round(1 / STEP_SECONDS), len(powers))
    seconds = powers[: len(powers) // steps * steps].reshape(-1, steps, powers.shape[1])
    shares = (seconds.mean(axis=1) / (powers.mean(axis=0) + TINY)).sum(axis=1)
    order = np.argsort(np.where(seconds.any(axis=2).all(axis=1), shares, np.inf), kind="stable")
    quiet = order[: np.clip(len(order) // 4, 12, _QUIET_PIECES)]
    # Take every track's loudest second first, so that a track that seldom sounds is included.
    ranked = np.argsort(-seconds.mean(axis=1), axis=0, kind="stable").ravel().tolist()
    loudest = sorted([*dict.fromkeys(ranked)][: loud and max(loud, 2 * powers.shape[1])])
    starts = np.r_[quiet, loudest].astype(int) * steps * step
    every = np.repeat(starts[:, None], audio.channels, axis=1)
    pieces = read_pieces(audio, range(audio.channels), every, steps * step)
    return pieces[: len(quiet)], pieces[len(quiet) :]


def _hold_sources(pieces: Array, rate: int) -> Array:
    """Return one flag per track: whether it holds a real source, not just noise and leakage.

    `pieces` holds loud clips of the tracks (clip, track, sample).
    """
    factor = speech_factor(rate)
    audio = decimated(np.concatenate(pieces, axis=1).T, factor)
    magnitudes = output_magnitudes(audio, rate // factor)
    exclusive = np.vecdot(exclusive_points(magnitudes), magnitudes).sum(axis=0)
    has_source: Array = exclusive > _LEAST_EXCLUSIVE_SHARE * magnitudes.sum(axis=(0, 2))
    has_source[audio.var(axis=0).argmax()] = True  # the loudest always counts, even if it is steady
    return has_source


def _levels(powers: Array, speaks: Array, in_turn: Array, follows: bool, target: float) -> Array:
    """Return each source's speech loudness over time (step, source).

    A track without speech is assigned the highest loudness found, so that it is not boosted.
    """
    each = zip(powers.T, speaks.T, in_turn.T, strict=True)
    levels = np.array([levelling.speech_levels(*own, follows) for own in each]).T
    loudest = target if np.isnan(levels).all() else np.nanmax(levels)
    return np.asarray(np.nan_to_num(levels, nan=loudest))


def _tone(pieces: Array, floors: Array, gain_db: float, target: float, rate: int) -> Array:
    """Return a loop of room tone, scaled to its level in the mix.

    The tone has the spectrum of the quietest channel in the audio clips `pieces` (clip, M, sample).
    `gain_db` is the gain of the loudest person's track.
    """
    loops = (tone_loop(own, rate) for own in pieces.swapaxes(0, 1))
    loop, power = min(loops, key=lambda pair: pair[1])
    heard, kept = lufs(np.array([power, floors.min()])) + gain_db + _TONE_DB
    level = max(min(heard, max(kept, target + _CLEAN_TONE_LU)), target + _FAINTEST_TONE_LU)
    return np.asarray(
        loop * np.sqrt(10 ** ((level - lufs(np.ones(1))[0]) / 10) / power), np.float32
    )
