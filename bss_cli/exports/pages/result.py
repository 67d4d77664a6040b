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
from bss_cli.core.separator import Separator
from bss_cli.evaluation.table import SCORE_COLUMNS, estimate_names, score_rows, score_sentences
from bss_cli.exports.pages import plots
from bss_cli.exports.pages.embedding import picture_url, sound_url
from bss_cli.exports.pages.episode import episode
from bss_cli.exports.pages.rendering import write_page
from bss_cli.recipe.model import MicrophoneArray
from bss_cli.result.report import Report, source_microphones, stored_spans
from bss_cli.words.transcript import Transcript

_SAMPLES_PER_TRACK = 1_000_000
_SAMPLES_PER_PAGE = 8_000_000
"""Of a longer recording a page holds the loudest stretch, so that it stays light."""


@dataclass(frozen=True)
class Version:
    """One separation of the recording."""

    report: Report
    sources: Recording
    separator: Separator | None
    name: str = ""  # in a comparison
    order: Sequence[int | None] = ()  # there, the source in each of the page's rows, if it has one
    transcript: Transcript | None = None

    @property
    def permutation(self) -> Sequence[int | None]:
        """The source in each of the page's rows."""
        return self.order or range(self.sources.channels)


def write_result(
    path: Path,
    title: str,
    mixture: Recording | None,
    versions: Sequence[Version],
    ranking: dict[str, Any] | None = None,
    errors: Sequence[str] = (),
    files: Path | None = None,
) -> None:
    """The page of `separate`, `eval` or `compare`.

    One that is long, or has turns or words, also plays the whole files in the folder `files`.
    """
    first = versions[0]
    rate, total = first.sources.rate, first.sources.length
    microphones = set(source_microphones(first.report) or [0])
    count = len(microphones) + sum(version.sources.channels for version in versions)
    length = min(total, _SAMPLES_PER_TRACK, _SAMPLES_PER_PAGE // count)
    whole = None
    if files and (length < total or "turns" in first.report or first.transcript):
        whole = episode(files, first.report, first.sources, mixture, first.transcript)
    start = loudest_start(first.sources, length)

    signals, track_numbers = [], {}
    if mixture:
        gain = first.report.get("output", {}).get("gain", 1)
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
        seconds=total / rate,
        rate=rate,
        shown=shown,
        warnings=[*errors, *(line for version in versions for line in _warnings(version))],
        tracks=_tracks(signals, rate),
        ticks=plots.frequency_ticks(rate),
        range_db=plots.RANGE_DB,
        episode=whole,
        spares=track_numbers if length == total else {},
        index=files and first.report.get("batch", {}).get("index"),
        timeline=not whole and _timeline(first, track_numbers, *shown),
        ranking=ranking,
        versions=[_details(version) for version in versions],
    )


def _origin(version: Version, n: int) -> str:
    names = estimate_names(version.report)
    entry = version.report["sources"][n] if "sources" in version.report else {}
    apart = len(set(source_microphones(version.report))) > 1
    where = f"microphone {entry['microphone']}" if apart else None
    gain = None if entry.get("overlap_db") is None else f"{entry['overlap_db']:+.0f} dB in overlaps"
    parts = version.name, Path(names[n]).name, entry.get("label"), where, gain
    return " · ".join(filter(None, parts))


def _timeline(
    version: Version, tracks: dict[int, int], start: float, end: float
) -> list[dict[str, Any]]:
    """One lane per source, with its track's number and its turns between `start` and `end`."""
    if "turns" not in version.report:
        return []
    spans = [own.tolist() for own in stored_spans(version.report)]
    return [
        {
            "label": version.report["sources"][n].get("label", f"Source {n + 1}"),
            "track": track,
            "turns": [(max(a, start), min(b, end)) for a, b in spans[n] if a < end and b > start],
        }
        for n, track in tracks.items()
    ]


def _warnings(version: Version) -> list[str]:
    lines = [warning["message"] for warning in version.report.get("warnings", [])]
    lines += version.report.get("notes", [])
    if version.report.get("blind") is False:
        lines.append("not blind: the references were used to align the bins.")
    return [f"{version.name}: {line}" if version.name else line for line in lines]


def _tracks(signals: list[tuple[str, str, Array]], rate: int) -> list[dict[str, str]]:
    """All tracks share one gain and one dB scale, so that they can be compared."""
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
    """All that the page says of one separation, below the players."""
    report, rate = version.report, version.sources.rate
    titles = {n: f"Source {row + 1}" for row, n in enumerate(version.permutation) if n is not None}
    taps = version.separator.taps if version.separator else None
    sir_plots, filter_plots, direction_plots = [], [], []
    for n, title in titles.items():
        if report.get("alignment") and n + 1 in report["estimate_for_reference"]:
            reference = report["estimate_for_reference"].index(n + 1)
            sir_plots.append(plots.sir_over_frequency(report["alignment"], reference, title))
        if taps is not None:
            filter_plots.append(plots.impulse_response(taps[n], rate, title))
            filter_plots.append(plots.frequency_response(taps[n], rate, title))
            if report.get("directions_deg"):
                used, positions = _array(report, taps.shape[1])
                filters, direction = taps[n, used], report["directions_deg"][n]
                figure = plots.directivity(filters, rate, positions, direction, title)
                direction_plots.append(figure)
    scored = "bss_eval" in report
    rows = score_rows(report) if scored else []
    if version.name:  # a comparison's sources go by their matched names
        for row, number in zip(rows, report.get("estimate_for_reference", []), strict=False):
            row["estimate"] = number and titles[number - 1]
    groups = {"sir": sir_plots, "filters": filter_plots, "directions": direction_plots}
    return {
        "name": version.name,
        "rows": rows,
        "formats": dict.fromkeys(SCORE_COLUMNS, ".1f"),
        "sentences": score_sentences(report),
        "overlap": report.get("blind_measure", {}).get("overlap"),
        "recipe": yaml.safe_dump(report["recipe"], sort_keys=False) if "recipe" in report else None,
        "plots": {
            key: [(figure.axes[0].get_title("left"), picture_url(figure)) for figure in figures]
            for key, figures in groups.items()
        },
    }


def _array(report: Report, channels: int) -> tuple[list[int], Array]:
    """The channels that were used, from 0, and their positions."""
    points = MicrophoneArray.model_validate(report["recipe"]["array"]).points
    listed = range(1, channels + 1) if len(points) == channels else report["request"]["channels"]
    used = report["channels_used"]
    return [number - 1 for number in used], points[[listed.index(number) for number in used]]
