"""Data for the report page's full-length player, which plays the result folder's audio files."""

from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.levels import cell_seconds, measure_levels
from bss_cli.core.turns import loud_spans, merged, seconds_from_turns
from bss_cli.errors import Notice
from bss_cli.exports.pages.listening import original, playable
from bss_cli.mend.passages import after_cuts
from bss_cli.mend.repair import of_kind
from bss_cli.result.report import Result
from bss_cli.words.transcript import Transcript

_SAMPLE_SECONDS = 6
_DOUBT_SECONDS = 3
_OVERLAP_SECONDS = 1.5
"""Speech overlaps shorter than this get no marker: they are interjections or changes of speaker."""


def episode(
    folder: Path,
    result: Result,
    sources: Recording,
    mixture: Recording | None,
    transcript: Transcript | None,
) -> dict[str, Any]:
    """The data for the page's JavaScript. `tracks` lists the sources first, then other audio."""
    envelopes = measure_levels(sources, sources.channels).envelopes
    cell = cell_seconds(sources.rate)
    has_turns = result.turns is not None
    spans = result.spans if has_turns else [loud_spans(one, cell) for one in envelopes]
    samples = clear_samples(envelopes, spans, cell)
    people = [
        {
            "name": source.label,
            "file": source.file,
            "overlap_db": source.overlap_db,
            "sample": samples[n],
            "sounds": [] if has_turns else spans[n].round(3).tolist(),
        }
        for n, source in enumerate(result.sources)
    ]
    others = {stem: result.audio_name(stem) for stem in ("rest", "music")}
    files = [("source", source.file) for source in result.sources]
    files += [(stem, name) for stem, name in others.items() if (folder / name).exists()]
    tracks = [{"kind": kind, "file": playable(folder, name)} for kind, name in files]
    tracks += [{"kind": "original", "file": x} for x in [original(folder, result, mixture)] if x]
    rest = [k for k, track in enumerate(tracks) if track["kind"] == "rest"]
    turns = transcript.turns if transcript else result.turns or []
    words = transcript.words if transcript else {}
    return {
        "id": result.identity,
        "name": result.name,
        "seconds": sources.length / sources.rate,
        "people": people,
        "turns": [
            {
                "id": turn.id,
                "track": turn.source,
                "start": turn.start,
                "end": turn.end,
                "words": list(map(astuple, words.get(turn.id, ()))),
            }
            for turn in turns
        ],
        "tracks": tracks,
        "has_turns": has_turns,
        "has_words": transcript is not None,
        "marks": _marks(result, spans if has_turns else [], rest),
        "about": [_about(warning, rest) for warning in result.warnings],
        "others": sorted(
            path.name
            for path in folder.iterdir()
            if path.stem in ("rest", "music", "mixdown", "transcript")
        ),
    }


def _about(warning: Notice, rest: list[int]) -> list[int]:
    """The indices of the player tracks that a warning concerns; empty means all sources.

    `rest` holds the index of the residual track (sound assigned to no source), if there is one.
    """
    return rest if warning.code == "unsure-speech" else [n - 1 for n in warning.sources]


def clear_samples(
    envelopes: Array, spans: Sequence[Array], cell: float
) -> list[tuple[float, float] | None]:
    """For each source, the start and end of a short excerpt in which it is heard most clearly.

    The excerpt has the most speech from that source and the least overlap with others. `envelopes`
    holds frame energies, with shape (source, frame). `cell` is the frame length in seconds.
    """
    speaks = seconds_from_turns(spans, (np.arange(envelopes.shape[1]) + 0.5) * cell).T == 0
    window, samples = np.ones(round(_SAMPLE_SECONDS / cell)), list[tuple[float, float] | None]()
    for envelope, own in zip(envelopes, speaks, strict=True):
        if not own.any():
            samples.append(None)
            continue
        # Cap the energy at the source's median, so that a cough or a shout is not chosen.
        fullness = own * np.sqrt(np.minimum(envelope / (np.median(envelope[own]) + 1e-30), 1))
        scores = (fullness + 1e-3 * own) * np.where(speaks.sum(axis=0) > 1, 0.01, 1)
        first = int(np.convolve(scores, window, "valid").argmax())
        heard = first + np.flatnonzero(own[first : first + len(window)])
        samples.append((heard[0] * cell, (heard[-1] + 1) * cell))
    return samples


def _marks(result: Result, spans: Sequence[Array], rest: list[int]) -> list[dict[str, Any]]:
    """Timeline markers for the times in warnings, microphone dropouts and overlapping speech."""
    marks = [
        (
            "doubt",
            time,
            time + _DOUBT_SECONDS,
            warning.message.partition(". ")[0],
            _about(warning, rest),
        )
        for warning in result.warnings
        for time in warning.times
    ]
    rate, cuts = result.input.rate, result.removed_spans("cut")
    marks += [
        ("doubt", start, end, f"microphone {repair.channel + 1} has no sound", [])
        for repair in of_kind(result.input.repairs, "gap")
        for start, end in after_cuts(np.divide(repair.spans, rate), cuts).tolist()
        if start < end
    ]
    if len(spans) > 1:
        edges = np.unique(np.concatenate(spans))
        speakers = (seconds_from_turns(spans, (edges[1:] + edges[:-1]) / 2) == 0).sum(axis=1)
        overlaps = merged(np.c_[edges[:-1], edges[1:]][speakers > 1])
        marks += [
            ("overlap", start, end, "several people speak at once", [])
            for start, end in overlaps.tolist()
            if end - start >= _OVERLAP_SECONDS
        ]
    return [
        dict(zip(("kind", "start", "end", "text", "tracks"), mark, strict=True)) for mark in marks
    ]
