"""Writing a result's mixdown as mixdown.wav, mixdown.mp3 or a REAPER project."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bss_cli.audio.writing import ENCODINGS, write_audio, write_sources
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.progress import stage, watched
from bss_cli.core.turns import seconds_from_turns
from bss_cli.exports.reaper import Track, write_project
from bss_cli.mend.passages import after_cuts, silenced
from bss_cli.mixdowns.balance import Parts
from bss_cli.mixdowns.mastering import CEILING_DB, metered
from bss_cli.mixdowns.programme import Programme, mix_down
from bss_cli.recipe.model import Mixdown
from bss_cli.result.open_audio import open_extra, open_sources
from bss_cli.result.records import Loudness, MixdownInfo
from bss_cli.result.report import Result

WAV_NAME, MP3_NAME, TONE_NAME = "mixdown.wav", "mixdown.mp3", "roomtone.wav"
_LAME_LOSS_DB = 0.4
"""At a constant bit rate, LAME turns its input down by about this much."""
_MP3_PEAK_DB, _MP3_MISS_LU = -1.2, 0.7
"""MP3 encoding shifts peaks and loudness slightly.

Encoding is repeated if the decoded file's true peak exceeds `_MP3_PEAK_DB`, or if its loudness
misses the target by more than `_MP3_MISS_LU`.
"""
_MP3_ROUNDS = 3


@stage("mixdown")
def write_mixes(folder: Path, result: Result) -> MixdownInfo:
    """Mix the separated tracks down, and write the requested WAV, MP3 and REAPER files."""
    rest, music = (open_extra(folder, result, stem) for stem in ("rest", "music"))
    sources, exports = watched(open_sources(folder, result)), result.request.extras
    settings, fields = Mixdown.model_validate(result.request.mixdown), dict[str, object]()
    programme = mix_down(parts_of(result, sources, rest, music), settings)
    muted = after_cuts(result.removed_spans("muted"), result.removed_spans("cut"))
    # Silence the muted passages in the finished mix, so that the added room tone is muted too.
    programme = replace(programme, mix=silenced(programme.mix, muted))
    if "reaper" in exports:
        # Use the stereo mix's master gain, because REAPER plays a mono track on both channels.
        drive = programme.stereo().drive
        tracks = _tracks(folder, result, programme, drive, muted)
        write_project(folder, result, sources.length / sources.rate, tracks)
        fields = {"file": None, **programme.fields(drive)}
    if "mp3" in exports:
        mp3, drive = _write_mp3(folder / MP3_NAME, result, programme)
        fields = {**mp3.to_dict(), **programme.fields(drive), "mp3": mp3}
    if "mix" in exports:
        master = programme.mono()
        encoding = ENCODINGS["pcm16" if result.output.format == "pcm16" else "pcm24"]
        write_sources({folder / WAV_NAME: 1}, master.audio, encoding, (), result.input.metadata)
        fields |= {"file": WAV_NAME, **master.meter.fields, **programme.fields(master.drive)}
    return MixdownInfo.model_validate(fields)


def parts_of(
    result: Result, sources: Recording, rest: Recording | None, music: Recording | None
) -> Parts:
    """Collect the mixdown's inputs: the result's audio, its turns and its spans of music."""
    return Parts(
        sources,
        None if result.turns is None else result.spans,
        result.kind == "conversation",
        rest,
        len(set(result.source_channels)) == 1 and "rooms" not in result.plan,
        music,
        np.reshape(result.separator.played_in if result.separator else [], (-1, 2)),
    )


def _write_mp3(path: Path, result: Result, programme: Programme) -> tuple[Loudness, float]:
    """Write the MP3 file. Return its decoded loudness, and the gain before peak limiting."""
    from bss_cli.audio.mp3 import encoded_mp3  # PyAV is slow to import

    names = filter(None, result.labels)
    tags = {"title": programme.settings.title or "", "artist": ", ".join(names)}
    more_db, ceiling_db = _LAME_LOSS_DB, CEILING_DB
    for _ in range(_MP3_ROUNDS):
        master = programme.stereo(more_db, ceiling_db)
        has_music = bool(programme.balance.music)
        figures = metered(encoded_mp3(path, master.audio, has_music, tags)).fields
        loudness, peak = figures["loudness_lufs"], figures["true_peak_db"]
        if loudness is None or peak is None:
            break
        missing = programme.settings.loudness - loudness if programme.settings.limit else 0
        if abs(missing) <= _MP3_MISS_LU and peak <= _MP3_PEAK_DB:
            break
        more_db, ceiling_db = more_db + missing, ceiling_db - max(peak - CEILING_DB, 0)
    return Loudness.model_validate({"file": MP3_NAME, **figures}), master.drive


def _tracks(
    folder: Path, result: Result, programme: Programme, drive: float, muted: Array
) -> list[Track]:
    """Build the tracks of the REAPER project, and write roomtone.wav if the mix has room tone."""
    balance, rate = programme.balance, programme.mix.rate
    music, rest = result.audio_name("music"), result.audio_name("rest")
    times = balance.samples / rate
    each = zip(result.sources, result.titles, balance.gains.T, strict=True)
    tracks = [Track(x.file, title, np.c_[times, drive * gains]) for x, title, gains in each]
    for name, ducked in balance.music.items():
        tracks.append(
            Track(music if name == "music" else rest, name, np.c_[times, drive * ducked.gains])
        )
    if (folder / music).exists() and "music" not in balance.music:
        tracks.append(Track(music, "music", None))
    if balance.tone is not None:
        write_audio(folder / TONE_NAME, balance.tone[:, None], rate)
        is_heard = seconds_from_turns([muted], times)[:, 0] > 0
        envelope = np.c_[times, drive * is_heard] if len(muted) else np.array([[0, drive]])
        tracks.append(Track(TONE_NAME, "room tone", envelope, is_loop=True))
    if result.shared:
        return [track for track in tracks if track.file != rest]
    return [*tracks, Track(rest, "rest", None)] if (folder / rest).exists() else tracks
