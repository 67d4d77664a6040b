"""The public `Separation`, which can be saved as a result folder and loaded from one."""

import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bss_cli.audio.reading import FileError, open_audio
from bss_cli.audio.writing import ENCODINGS, check_encoding, check_format
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, gather, in_memory, side_by_side
from bss_cli.core.dsp.levels import measure_levels
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.progress import timing
from bss_cli.core.turns import Turn
from bss_cli.engines.fixed import as_varying
from bss_cli.engines.model import separator_for
from bss_cli.errors import InputError, Notice, UsageError, require_pages
from bss_cli.exports.publish import publish
from bss_cli.exports.write import check_exports
from bss_cli.recipe.loading import load_recipe
from bss_cli.recipe.request import Request
from bss_cli.result.audio_files import (
    damaged_report,
    open_images,
    open_mended,
    open_sources,
    result_report,
)
from bss_cli.result.filter_files import read_filters
from bss_cli.result.fingerprint import request_fields
from bss_cli.result.folder import exclusive, recover
from bss_cli.result.model_file import read_model
from bss_cli.result.report import (
    Report,
    audio_fields,
    lacks_filters,
    source_microphones,
    stored_file,
    stored_repairs,
)
from bss_cli.result.rerun import finished_report
from bss_cli.revisions.request import Wishes
from bss_cli.revisions.write import write_revision
from bss_cli.tracks.render import Tracks
from bss_cli.tracks.separation import Separated, separator_of


@dataclass(frozen=True)
class Origin:
    """What was asked of an array, and the digest of its samples."""

    request: Request
    digest: str


@dataclass(frozen=True, eq=False)
class Separation(Separated):
    """Separated sources, loudest first, and how they came about."""

    _origin: Origin | Path | None = field(default=None, repr=False)  # a path, if it was loaded

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        format: str | None = None,
        exports: Collection[str] = (),
        images: bool = False,
        html: bool = False,
        overwrite: bool = False,
    ) -> Report:
        """Write the result folder that `bss separate` would, and give its report."""
        exports = [exports] if isinstance(exports, str) else exports
        check_exports(exports, self.turns is not None)
        if format is not None:
            check_format(format)
        if html:
            require_pages()
        extras = sorted({*exports, *["html"] * html, *["images"] * images})
        with timing() as seconds, using_threads(usable_cores()):
            if isinstance(self._origin, Path):
                wishes = Wishes(audio_format=format, extras=extras)
                return write_revision(self._origin, Path(folder), wishes, overwrite, seconds)[0]
            return _write(self, Path(folder), format or "float", extras, overwrite, seconds)


def _write(
    separation: Separation,
    folder: Path,
    audio_format: str,
    extras: list[str],
    overwrite: bool,
    seconds: dict[str, float],
) -> Report:
    if not isinstance(origin := separation._origin, Origin):
        raise UsageError("only what `separate` or `load_result` gave can be saved.")
    check_encoding(ENCODINGS[audio_format], separation.rate)
    request = request_fields({"input": origin.digest}, origin.request, None, audio_format, extras)
    mixture, repairs = separation._recording, separation.repairs
    facts = {"path": "array", "files": [], "sha256": origin.digest, "encoding": "array"}
    with exclusive(folder, lambda: None):
        recover(folder)
        if finished := finished_report(folder, request, overwrite, (), separation.recipe):
            return finished
        rest = [] if separation.rest is None else [separation.rest[:, None]]
        audio = side_by_side([in_memory(x, separation.rate) for x in (separation.sources, *rest)])
        levels = measure_levels(audio, len(separation.microphones))
        if separation.music is not None:
            levels = replace(levels, peak=max(levels.peak, float(np.abs(separation.music).max())))
        tracks = Tracks(separator_of(separation), repairs, mixture, audio, levels, separation)
        head = {"input": facts | audio_fields(mixture, repairs), "request": request}
        return publish(folder, tracks, head, separation.warnings, seconds)


def load_result(folder: str | os.PathLike[str]) -> Separation:
    """A result folder of any release, with the samples as they were before `output.gain`."""
    folder = Path(folder).absolute()
    report = result_report(folder)
    if "applied_filters" in report:
        raise FileError(f"{folder}: `bss apply` made it, and it has no recipe. Use `read_audio`.")
    try:
        return _loaded(folder, report)
    except (KeyError, TypeError, AttributeError, IndexError):
        raise damaged_report(folder) from None


def _loaded(folder: Path, report: Report) -> Separation:
    facts, entries, gain = report["input"], report["sources"], np.float32(report["output"]["gain"])
    mixture, microphones = open_mended(report), source_microphones(report)
    filters = None if lacks_filters(report) else read_filters(folder).scaled(1 / float(gain))
    model = read_model(folder, report) if mixture else None
    varying = separator_for(model, mixture) if model and mixture else None
    if filters and filters.exact and mixture and not report["recipe"].get("dereverb"):
        model = as_varying(filters, mixture, microphones).model

    def of_sources(key: str) -> list[Any] | None:
        return [one.get(key) for one in entries] if any(key in one for one in entries) else None

    def stored(stem: str) -> Array | None:
        name = stored_file(report, stem)
        return gather(open_audio(folder / name)) / gain if name in report["files"] else None

    separation = Separation(
        _filters=filters,
        rate=facts["rate"],
        recipe=load_recipe(report["recipe"]),
        warnings=[
            Notice(
                x["code"],
                x["message"],
                sources=(*x.get("sources", ()),),
                times=(*x.get("times", ()),),
            )
            for x in report["warnings"]
        ],
        overlap=report["blind_measure"]["overlap"],
        directions_deg=report["directions_deg"],
        channels=report["channels_used"],
        reference_microphone=report["reference_microphone"],
        dft_size=report["stft"]["dft_size"],
        _recording=mixture or _Gone(facts["rate"], facts["channels"], facts["samples"], _refuse),
        microphones=[microphone + 1 for microphone in microphones],
        active_seconds=of_sources("active_seconds") or [],
        turns=[Turn(**turn) for turn in report["turns"]] if "turns" in report else None,
        labels=[label or "" for label in of_sources("label") or ()] or None,
        separator=report.get("separator", {}),
        repairs=stored_repairs(report),
        _varying=varying,
        positions=of_sources("positions"),
        removed_db=of_sources("removed_db"),
        plan=report.get("plan", {}),
        music_channels=report.get("music", {}).get("channels", []),
        overlap_db=of_sources("overlap_db"),
        _model=model,
        _origin=folder,
    )
    rest, audio = stored("rest"), vars(separation)  # where the cached properties keep their values
    audio["filters"] = filters and filters.taps
    audio["sources"] = gather(open_sources(folder, report)) / gain
    audio["rest"], audio["music"] = None if rest is None else rest[:, 0], stored("music")
    if images := open_images(folder, report):
        audio["images"] = np.stack(list(map(gather, images))) / gain
    return separation


class _Gone(Recording):
    """An input of which only the shape is known."""

    def __reduce__(self) -> tuple[object, ...]:
        return _Gone, (self.rate, self.channels, self.length, self.blocks)


def _refuse() -> Iterator[Array]:
    raise InputError("the result's input was moved or changed. Put it back, or separate again.")
