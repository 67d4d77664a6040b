"""A corrected copy of a result, made from its files and without separating again."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from bss_cli import __version__
from bss_cli.audio.reading import AudioFile, FileError, check_rates, digest, open_audio, real_path
from bss_cli.audio.writing import ENCODINGS, safe_gain
from bss_cli.core.dsp.blocks import Recording, pick_channels, remixed, side_by_side, summed
from bss_cli.core.dsp.gains import amplified
from bss_cli.core.dsp.levels import CELL_SECONDS, measure_levels
from bss_cli.core.efforts import revising
from bss_cli.core.filters import Filters
from bss_cli.core.progress import expect, stage, timing, watched
from bss_cli.core.spool import spooled, spooling
from bss_cli.core.turns import active_seconds, loud_spans
from bss_cli.errors import InputError, Notice, UsageError, require_pages
from bss_cli.models.images import with_track
from bss_cli.outputs.corrections import Corrections, corrected_report, corrections_for
from bss_cli.outputs.edits import copies_for_edits, edit_notices, edited_files, keep_edits
from bss_cli.outputs.exports import EXPORTS, check_exports, write_exports, write_own_page
from bss_cli.outputs.filters import export_filters, read_filters
from bss_cli.outputs.finishing.merging import with_one_tone
from bss_cli.outputs.folder import exclusive, publishing, recover
from bss_cli.outputs.model import read_model, write_model
from bss_cli.outputs.report import (
    REPORT_NAME,
    Report,
    lacks_filters,
    stored_file,
    stored_spans,
    warning_fields,
    write_report,
)
from bss_cli.outputs.rerun import finished_report
from bss_cli.outputs.results import open_images, open_mended, result_report
from bss_cli.outputs.rttm import TURNS_NAME
from bss_cli.outputs.sources import with_peak, write_audio_files, write_images, write_music

_OTHER_EXTRAS = {"html", "images"}


def revise(
    result: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    merge: Iterable[Sequence[int]] = (),
    drop: Iterable[int] = (),
    names: Mapping[int, str] | None = None,
    exports: Collection[str] = (),
    html: bool = False,
    overwrite: bool = False,
) -> Report:
    """Write a corrected copy of a result folder as the folder `out`, and give its report.

    Sources count from 1, as in the old result. The copy has the old one's exports and page, and
    those that are asked for.
    """
    with timing() as seconds:
        wishes = (merge, drop, names or {}), [*exports, *["html"] * html]
        return write_revision(Path(result), Path(out), *wishes, overwrite, seconds)[0]


def write_revision(
    result: Path,
    out: Path,
    wishes: tuple[Iterable[Sequence[int]], Iterable[int], Mapping[int, str]],
    extras: Collection[str],
    overwrite: bool,
    seconds: dict[str, float],
) -> tuple[Report, bool]:
    """The copy's report, and whether it was written now. `extras` are exports, and "html"."""
    old = result_report(result)
    _check_apart(result, out)
    try:
        corrections = corrections_for(old, *wishes)
        report, request = corrected_report(old, corrections, out), old["request"]
        extras = sorted(
            {*extras, *(x for x in request["extras"] if x in (*EXPORTS, *_OTHER_EXTRAS))}
        )
        tracks, model = _open_tracks(result, old), read_model(result, old)
        images = open_images(result, old)
    except UsageError as error:
        raise UsageError(f"{result}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError):
        raise FileError(f"{result / REPORT_NAME}: it is damaged. Separate it again.") from None
    if "images" in extras and not images:
        raise UsageError(f"{result} has no images to copy. Separate it again with --images.")
    check_exports(set(extras) - _OTHER_EXTRAS, "turns" in old)
    if "html" in extras:
        require_pages()

    revision = corrections.fields | {"report": digest([result / REPORT_NAME])}
    report |= {
        "bss_version": __version__,
        "request": request | {"revision": revision, "extras": extras},
        "revision": {"of": str(result.absolute()), **corrections.fields},
    }
    with exclusive(out, lambda: None), spooling(out.parent):
        recover(out)
        if finished := finished_report(out, report["request"], overwrite):
            return finished, False
        expect(revising(extras))
        copies = copies_for_edits(out)
        notices = [*_ignored_edit(result, old), *edit_notices(out, copies)]
        report["warnings"] += [warning_fields(notice, out) for notice in notices]
        with publishing(out) as draft:
            new_tracks = _new_tracks(tracks, old, corrections)
            new_images = _new_images(images, new_tracks, report, corrections) if images else []
            gain = _write_tracks(draft, report, new_tracks, new_images)
            if "music" in report:
                music = open_audio(result / stored_file(old, "music"))
                write_music(draft, amplified(music, gain), report)
            filters = None if lacks_filters(old) else _new_filters(result, corrections).scaled(gain)
            if filters:
                report["filters"] = export_filters(draft, filters, extras)
            if model:
                write_model(draft, model.regrouped(corrections.groups, corrections.dropped), report)
            report |= write_exports(draft, report, extras)
            if "html" in extras:
                write_own_page(draft, report, open_mended(report), filters)
            report = write_report(draft, report, seconds)
            keep_edits(out, draft, copies)
    return report, True


def _ignored_edit(result: Path, report: Report) -> list[Notice]:
    message = (
        f"{result / TURNS_NAME} was changed, and this copy has the turns from before that. "
        "To use the changed ones, give that file to `bss separate` with --turns."
    )
    return [Notice("edited-turns", message)] * (TURNS_NAME in edited_files(result, report))


def _check_apart(result: Path, out: Path) -> None:
    old, new = real_path(result), real_path(out)
    if new.is_relative_to(old) or any(one.is_relative_to(new) for one in (old, Path.cwd())):
        raise UsageError(
            f"{out} cannot be the new result's folder: that must lie apart from {result}, and not "
            f"be the current one. Choose another with -o, like {old.name}-revised."
        )


def _open_tracks(result: Path, report: Report) -> list[AudioFile]:
    """The sources, and the rest if there is one."""
    rest = stored_file(report, "rest")
    names = [*(entry["file"] for entry in report["sources"]), *[rest] * (rest in report["files"])]
    tracks = [open_audio(result / Path(name).name) for name in names]
    check_rates(tracks)
    for track in tracks:
        if track.channels != 1 or track.length != max(one.length for one in tracks):
            raise InputError(
                f"{track.path} was cut or edited, and no longer fits the other files. "
                "Restore it, or separate again."
            )
    return tracks


def _new_tracks(tracks: Sequence[Recording], old: Report, corrections: Corrections) -> Recording:
    """The corrected sources, and any rest."""
    spans = stored_spans(old) if old.get("separator", {}).get("close_microphones") else None

    def added(numbers: Sequence[int]) -> Recording:
        return summed(side_by_side([tracks[n] for n in numbers]))

    def person(group: Sequence[int]) -> Recording:
        if spans is None:
            return added(group)
        first, *others = group
        merged = reduce(lambda x, n: with_one_tone(x, tracks[n], spans[n]), others, tracks[first])
        return spooled(merged) if others else merged

    rest = [*corrections.dropped, *range(len(old["sources"]), len(tracks))]
    people = list(map(person, corrections.groups))
    return watched(side_by_side([*people, added(rest)] if rest else people))


def _new_images(
    images: Sequence[Recording], tracks: Recording, report: Report, corrections: Corrections
) -> list[Recording]:
    def added(group: Sequence[int]) -> Recording:
        parts, width = side_by_side([images[n] for n in group]), images[0].channels
        return remixed(parts, width, lambda block: np.sum(np.hsplit(block, len(group)), axis=0))

    own = [report["images"]["channels"].index(entry["microphone"]) for entry in report["sources"]]
    return [
        with_track(added(group), pick_channels(tracks, [k]), own[k])
        for k, group in enumerate(corrections.groups)
    ]


@stage("write")
def _write_tracks(
    folder: Path, report: Report, tracks: Recording, images: list[Recording]
) -> float:
    """Write the audio, complete the report's `sources`, and give the gain that avoided clipping."""
    entries, encoding = report["sources"], ENCODINGS[report["output"]["format"]]
    levels = measure_levels(tracks, len(entries))
    images, peak = with_peak(images, levels.peak, encoding)
    gain = min(safe_gain(peak, encoding), 1) if peak > 1 else 1.0
    report["output"] = report["output"] | {"gain": report["output"]["gain"] * gain}
    for entry, envelope in zip(entries, levels.envelopes, strict=True):
        if "active_seconds" in entry and "turns" not in report:
            entry["active_seconds"] = active_seconds(loud_spans(envelope, CELL_SECONDS))
    report |= write_audio_files(folder, amplified(tracks, gain), levels.db(gain), report)
    if images:
        images = [amplified(image, gain) for image in images]
        report["images"] = write_images(folder, images, report["images"]["channels"], report)
    return gain


def _new_filters(result: Path, corrections: Corrections) -> Filters:
    old = read_filters(result)
    return replace(old, taps=np.array([old.taps[own].sum(axis=0) for own in corrections.groups]))
