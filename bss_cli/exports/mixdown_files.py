"""The files that are a mix of a result: mixdown.wav, mixdown.mp3 and the REAPER project."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from bss_cli.audio.reading import open_audio
from bss_cli.audio.writing import ENCODINGS, write_audio, write_sources
from bss_cli.core.progress import stage, watched
from bss_cli.core.spool import spooled
from bss_cli.exports.reaper import Track, write_project
from bss_cli.mixdowns.balance import Parts
from bss_cli.mixdowns.mastering import CEILING_DB, metered
from bss_cli.mixdowns.programme import Programme, mix_down
from bss_cli.recipe.model import Mixdown
from bss_cli.result.audio_files import open_sources
from bss_cli.result.report import (
    Report,
    source_microphones,
    source_titles,
    stored_file,
    stored_origin,
    stored_spans,
)

WAV_NAME, MP3_NAME, TONE_NAME = "mixdown.wav", "mixdown.mp3", "roomtone.wav"
_LAME_LOSS_DB = 0.4
"""At a constant bit rate, LAME turns its input down by about this much."""
_MP3_PEAK_DB, _MP3_MISS_LU = -1.2, 0.7
"""An encoder moves peaks and loudness a little. It runs again if the decoded file's peak is over
the first, or its loudness is off by the last."""
_MP3_ROUNDS = 3


@stage("mixdown")
def write_mixes(folder: Path, report: Report, exports: Collection[str]) -> Report:
    """Write those that are asked for; return the report's `mixdown`."""
    settings = Mixdown.model_validate(report["request"].get("mixdown", {}))
    programme, fields = mix_down(parts := _parts(folder, report), settings), dict[str, object]()
    if "reaper" in exports:
        drive = programme.stereo().drive  # a mono track sounds on both of its channels
        seconds = parts.sources.length / parts.sources.rate
        write_project(folder, report, seconds, _tracks(folder, report, programme, drive))
        fields = {"file": None, **programme.fields(drive)}
    if "mp3" in exports:
        figures, drive = _write_mp3(folder / MP3_NAME, report, programme)
        fields = {**figures, **programme.fields(drive), "mp3": figures}
    if "mix" in exports:
        master = programme.mono()
        encoding = ENCODINGS["pcm16" if report["output"]["format"] == "pcm16" else "pcm24"]
        write_sources({folder / WAV_NAME: 1}, master.audio, encoding, (), stored_origin(report))
        fields |= {"file": WAV_NAME, **master.meter.fields, **programme.fields(master.drive)}
    return fields


def _parts(folder: Path, report: Report) -> Parts:
    paths = (folder / stored_file(report, stem) for stem in ("rest", "music"))
    rest, music = (open_audio(path) if path.exists() else None for path in paths)
    separator = report.get("separator", {})
    return Parts(
        watched(open_sources(folder, report)),
        stored_spans(report) if "turns" in report else None,
        separator.get("kind") == "conversation",
        rest,
        len(set(source_microphones(report))) == 1,
        music,
        np.reshape(separator.get("played_in", []), (-1, 2)),
    )


def _write_mp3(path: Path, report: Report, programme: Programme) -> tuple[Report, float]:
    """The figures of the file as it decodes, and the gain before its limiter."""
    from bss_cli.audio.mp3 import write_mp3  # PyAV is slow to import

    names = (entry.get("label") for entry in report["sources"])
    title = programme.settings.title or Path(report["input"]["path"]).stem
    tags = {"title": title, "artist": ", ".join(filter(None, names))}
    more_db, ceiling_db = _LAME_LOSS_DB, CEILING_DB
    for _ in range(_MP3_ROUNDS):
        master = programme.stereo(more_db, ceiling_db)
        write_mp3(path, master.audio, 192 if programme.balance.music else 128, tags)
        figures = metered(spooled(open_audio(path))).fields
        loudness, peak = figures["loudness_lufs"], figures["true_peak_db"]
        if loudness is None or peak is None:
            break
        missing = programme.settings.loudness - loudness if programme.settings.limit else 0
        if abs(missing) <= _MP3_MISS_LU and peak <= _MP3_PEAK_DB:
            break
        more_db, ceiling_db = more_db + missing, ceiling_db - max(peak - CEILING_DB, 0)
    return {"file": MP3_NAME, **figures}, master.drive


def _tracks(folder: Path, report: Report, programme: Programme, drive: float) -> list[Track]:
    """The project's tracks, of which the room tone's file is written here."""
    balance, rate = programme.balance, programme.mix.rate
    music, rest, times = (
        stored_file(report, "music"),
        stored_file(report, "rest"),
        balance.samples / rate,
    )
    each = zip(report["sources"], source_titles(report), balance.gains.T, strict=True)
    tracks = [
        Track(entry["file"], title, np.c_[times, drive * gains]) for entry, title, gains in each
    ]
    for name, ducked in balance.music.items():
        tracks.append(
            Track(music if name == "music" else rest, name, np.c_[times, drive * ducked.gains])
        )
    if (folder / music).exists() and "music" not in balance.music:
        tracks.append(Track(music, "music", None))
    if balance.tone is not None:
        write_audio(folder / TONE_NAME, balance.tone[:, None], rate)
        tracks.append(Track(TONE_NAME, "room tone", np.array([[0, drive]]), is_loop=True))
    return [*tracks, *[Track(rest, "rest", None)] * (folder / rest).exists()]
