"""The page of one recording: its mixture, and one or several separations of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, gather, loudest_start, pick_channels
from bss_cli.core.filters import Filters
from bss_cli.evaluation.records import Scores
from bss_cli.evaluation.table import SCORE_FORMATS, score_rows, score_sentences
from bss_cli.exports.pages import plots
from bss_cli.exports.pages.embedding import picture_url, sound_url
from bss_cli.exports.pages.episode import episode
from bss_cli.exports.pages.rendering import write_page
from bss_cli.layout.summary import summarize
from bss_cli.recipe.model import MicrophoneArray
from bss_cli.result.report import Result
from bss_cli.words.transcript import Transcript

_SAMPLES_PER_TRACK = 1_000_000
_SAMPLES_PER_PAGE = 8_000_000
"""Limits on the embedded audio, to keep pages small. Longer audio is cut to its loudest part."""


@dataclass(frozen=True)
class Version:
    """One separation of the recording."""

    result: Result | None  # None for another tool's files
    scores: Scores | None
    sources: Recording
    filters: Filters | None  # None unless fixed filters reproduce `sources` exactly
    name: str = ""  # this separation's label on a page that compares several
    # On a comparison page, the index of the source to show in each row. None leaves a row empty.
    order: Sequence[int | None] = ()
    transcript: Transcript | None = None

    @property
    def permutation(self) -> Sequence[int | None]:
        """The index of the source to show in each row of the page; None for an empty row."""
        return self.order or range(self.sources.channels)

    @property
    def files(self) -> list[str]:
        """The name of each source's file."""
        own = [source.file for source in self.result.sources] if self.result else []
        return self.scores.estimates if self.scores and self.scores.estimates else own


def write_result(
    path: Path,
    title: str,
    mixture: Recording | None,
    versions: Sequence[Version],
    ranking: dict[str, Any] | None = None,
    errors: Sequence[str] = (),
    files: Path | None = None,
) -> None:
    """Write the page for `bss separate`, `bss eval` or `bss compare`.

    If the result is long or has turns or a transcript, the page also gets a full-length player for
    the audio in the folder `files`.
    """
    first, result = versions[0], versions[0].result
    rate, total = first.sources.rate, first.sources.length
    microphones = set(result.source_channels if result else [0])
    count = len(microphones) + sum(version.sources.channels for version in versions)
    length = min(total, _SAMPLES_PER_TRACK, _SAMPLES_PER_PAGE // count)
    whole = None
    if files and result and (length < total or result.turns is not None or first.transcript):
        whole = episode(files, result, first.sources, mixture, first.transcript)
    start = loudest_start(first.sources, length)

    signals, track_numbers = [], {}
    if mixture:
        gain = result.output.gain if result else 1
        for microphone in sorted({min(m, mixture.channels - 1) for m in microphones}):
            heard = gather(pick_channels(mixture, [microphone]), start, length)[:, 0]
            heard = (heard - heard.mean()) * gain
            signals.append(("Mixture", f"microphone {microphone + 1}", heard))
    excerpts = [gather(version.sources, start, length) for version in versions]
    for row, sources in enumerate(zip_longest(*(version.permutation for version in versions))):
        for version, excerpt, n in zip(versions, excerpts, sources, strict=True):
            if n is not None:
                if version is first:
                    track_numbers[n] = len(signals)
                signals.append((f"Source {row + 1}", _origin(version, n), excerpt[:, n]))

    shown = start / rate, (start + length) / rate
    write_page(
        path,
        "result.html",
        title=title,
        summary=result and result.layout and summarize(result.layout),
        seconds=total / rate,
        rate=rate,
        shown=shown,
        warnings=[*errors, *(line for version in versions for line in _warnings(version))],
        tracks=_tracks(signals, rate),
        ticks=plots.frequency_ticks(rate),
        range_db=plots.RANGE_DB,
        episode=whole,
        spares=track_numbers if length == total else {},
        index=files and result and result.batch and result.batch.index,
        timeline=result and not whole and _timeline(result, track_numbers, *shown),
        ranking=ranking,
        versions=[_details(version) for version in versions],
    )


def _origin(version: Version, n: int) -> str:
    parts = [version.name, Path(version.files[n]).name]
    if result := version.result:
        source, channels = result.sources[n], result.source_channels
        parts.append(source.label)
        if len(set(channels)) > 1:
            parts.append(f"microphone {channels[n] + 1}")
        if source.overlap_db is not None:
            parts.append(f"{source.overlap_db:+.0f} dB in overlaps")
    return " · ".join(filter(None, parts))


def _timeline(
    result: Result, tracks: dict[int, int], start: float, end: float
) -> list[dict[str, Any]]:
    """The rows of the page's timeline: each source's label, player track number and speaker turns.

    The turns are clipped to the interval from `start` to `end`.
    """
    if result.turns is None:
        return []
    spans = [own.tolist() for own in result.spans]
    return [
        {
            "label": result.sources[n].label or f"Source {n + 1}",
            "track": track,
            "turns": [(max(a, start), min(b, end)) for a, b in spans[n] if a < end and b > start],
        }
        for n, track in tracks.items()
    ]


def _warnings(version: Version) -> list[str]:
    result = version.result
    lines = [warning.message for warning in result.warnings] if result else []
    lines += version.scores.notes if version.scores else []
    if result and result.blind is False:
        lines.append("not blind: the references were used to align the bins.")
    return [f"{version.name}: {line}" if version.name else line for line in lines]


def _tracks(signals: list[tuple[str, str, Array]], rate: int) -> list[dict[str, str]]:
    """The audio and spectrogram of each signal, with a common gain and dB scale for comparison."""
    gain = 0.9 / (max(float(np.abs(signal).max()) for *_, signal in signals) or 1)
    levels = [plots.spectrogram_db(signal * gain, rate) for *_, signal in signals]
    top = max(float(np.quantile(level, 0.9995)) for level in levels)
    return [
        {
            "label": label,
            "origin": origin,
            "sound": sound_url(signal * gain, rate),
            "picture": picture_url(plots.spectrogram(level, top), "jpeg"),
        }
        for (label, origin, signal), level in zip(signals, levels, strict=True)
    ]


def _details(version: Version) -> dict[str, Any]:
    """The scores, plots and recipe of one separation, which are shown below the players."""
    result, scores, rate = version.result, version.scores, version.sources.rate
    titles = {n: f"Source {row + 1}" for row, n in enumerate(version.permutation) if n is not None}
    sir_plots, filter_plots, direction_plots = [], [], []
    for n, title in titles.items():
        if scores and scores.alignment and n + 1 in scores.estimate_for_reference:
            reference = scores.estimate_for_reference.index(n + 1)
            sir_plots.append(plots.sir_over_frequency(scores.alignment, reference, title))
        if version.filters:
            taps = version.filters.taps[n]
            filter_plots.append(plots.impulse_response(taps, rate, title))
            filter_plots.append(plots.frequency_response(taps, rate, title))
            if result and result.directions_deg:
                array = taps[result.channels_used], rate, _positions(result)
                direction_plots.append(plots.directivity(*array, result.directions_deg[n], title))
    rows = score_rows(scores, version.files) if scores else []
    # A comparison page reorders the sources, so the score table must use the page's numbering.
    if scores and version.name:
        for row, number in zip(rows, scores.estimate_for_reference, strict=False):
            row["estimate"] = number and titles[number - 1]
    groups = {"sir": sir_plots, "filters": filter_plots, "directions": direction_plots}
    return {
        "name": version.name,
        "rows": rows,
        "formats": SCORE_FORMATS,
        "sentences": score_sentences(scores) if scores else [],
        "overlap": result and result.blind_measure and result.blind_measure.overlap,
        "recipe": result and result.recipe and yaml.safe_dump(result.recipe, sort_keys=False),
        "plots": {
            key: [(figure.axes[0].get_title("left"), picture_url(figure)) for figure in figures]
            for key, figures in groups.items()
        },
    }


def _positions(result: Result) -> Array:
    """The positions (M, 3) of the microphones that were used.

    The recipe's array may list either all input channels or only the selected ones.
    """
    points = MicrophoneArray.model_validate(result.recipe["array"]).points
    picked = result.request.channels
    listed = picked if picked and len(points) != result.input.channels else range(len(points))
    return np.asarray(points[list(map(listed.index, result.channels_used))])
