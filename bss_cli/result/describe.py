"""Building a `Result` from the pipeline's output, before any file is written."""

from collections.abc import Sequence
from dataclasses import asdict, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bss_cli import __version__
from bss_cli.audio.writing import ENCODINGS
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.turns import active_seconds, as_turns
from bss_cli.errors import REVISE, Notice, as_argument, command_line
from bss_cli.mend.repair import Repair
from bss_cli.plan.plan import Choice
from bss_cli.result.records import (
    BlindMeasure,
    Fingerprint,
    Input,
    Music,
    Output,
    SeparatorInfo,
    Source,
    StftInfo,
)
from bss_cli.result.report import FORMAT_VERSION, Result
from bss_cli.tracks.order import Separated
from bss_cli.tracks.render import Tracks


def describe_input(
    recording: Recording, paths: list[str], digest: str, encoding: str, repairs: Sequence[Repair]
) -> Input:
    """Describe the input recording for the report, leaving out file metadata such as timecode.

    `paths` is empty if the audio was passed as an array.
    """
    return Input(
        path=paths[0] if paths else "array",
        files=paths,
        sha256=digest,
        encoding=encoding,
        rate=recording.rate,
        channels=recording.channels,
        samples=recording.length,
        seconds=round(recording.length / recording.rate, 4),
        start_seconds=0.0,
        time_reference=None,
        wav_order=True,
        repairs=list(repairs),
    )


def describe_applied(tracks: Tracks, facts: Input, request: Fingerprint, filters: Path) -> Result:
    """The result of `bss apply`."""
    return Result(**_shared(tracks, facts, request), applied_filters=str(filters.absolute()))


def describe_separation(separated: Separated, facts: Input, request: Fingerprint) -> Result:
    """The result of `bss separate`."""
    known, recipe = separated.sources, separated.recipe
    result = Result.model_construct(**_shared(separated.tracks, facts, request))
    # Setting `reference_microphone` in a recipe forces all sources to be scaled to that microphone.
    # So if any source was scaled to a different one, store the recipe without filling in that key.
    has_moved = set(known.channels) != {separated.reference}
    result.recipe = recipe.as_given() if has_moved else recipe.model_dump(mode="json")
    result.plugins = recipe.plugins
    result.warnings = separated.warnings
    describe_learning(separated, result)
    assert known.turns is not None
    result.turns = as_turns(known.turns) if recipe.is_adaptive else None
    for n, source in enumerate(result.sources):
        source.microphone = known.channels[n]
        source.active_seconds = active_seconds(known.turns[n])
        source.label = known.labels[n] if known.labels else ""
        source.positions = known.positions[n] if known.positions else None
        if known.removed_db:
            source.removed_db = known.removed_db[n]
        if known.overlap_db:
            source.overlap_db = known.overlap_db[n]
    if music := list(separated.channels.music):
        result.music = Music(file=result.audio_name("music"), channels=music)
    return result


def describe_learning(separated: Separated, result: Result) -> None:
    """Set the fields of a result that say how its separator was chosen and learned."""
    fit, choices, rate = separated.fit, separated.choices, result.input.rate
    plan, result.layout = choices[0].plan, separated.history.layout
    framing, diagnosis, spans = fit.learning.framing, fit.learning.diagnosis, fit.learning.spans
    result.separator = SeparatorInfo(
        kind=fit.kind,
        reason=plan.reason if len(choices) == 1 else "each room is separated by itself",
        close_microphones=plan.has_close_microphones,
        played_in=fit.played_in.round(2).tolist(),
        **_plain(fit.evidence | plan.evidence | separated.history.evidence),
    )
    result.plan = _plan(choices[0])
    if len(choices) > 1:
        result.plan["rooms"] = [
            {"channels": [c + 1 for c in x.channels]} | _plan(x) for x in choices
        ]
    result.blind = not separated.recipe.needs_images
    result.channels_used, result.reference_microphone = separated.channels.used, separated.reference
    result.learned_from_seconds = round(int(np.diff(spans).sum()) / rate, 2)
    result.learned_from = [(round(a / rate, 2), round(b / rate, 2)) for a, b in spans.tolist()]
    candidates = [
        asdict(candidate) | {"frame_ms": round(candidate.frame / rate * 1000, 1)}
        for candidate in fit.learning.candidates
    ]
    result.stft = StftInfo(
        frame=framing.frame, hop=framing.hop, dft_size=framing.size, candidates=candidates
    )
    result.blind_measure = BlindMeasure(
        note="computed without references; not an SIR",
        overlap=round(diagnosis.overlap, 5),
        output_likeness=round(diagnosis.likeness, 4),
        channel_diversity_db=round(diagnosis.diversity_db, 1),
        unconverged_share=round(fit.learning.unconverged, 4),
    )
    result.directions_deg = separated.directions


def revise_command(folder: Path) -> str:
    """The command line `bss revise FOLDER`, to which the caller can append options."""
    return command_line(["bss", "revise", as_argument(folder)])


def for_folder(notices: Sequence[Notice], folder: Path) -> list[Notice]:
    """The warnings, with the result's folder added to any `bss revise` command they suggest."""
    command = revise_command(folder)
    return [replace(one, message=one.message.replace(REVISE, command)) for one in notices]


def _shared(tracks: Tracks, facts: Input, request: Fingerprint) -> dict[str, Any]:
    """The `Result` fields that `bss separate` and `bss apply` have in common.

    The fields that describe output files are placeholders until the result is saved.
    """
    suffix = ENCODINGS[request.format].suffix
    levels = enumerate(tracks.levels.db(1), start=1)
    return {
        "format_version": FORMAT_VERSION,
        "bss_version": __version__,
        "input": facts,
        "request": request,
        "output": Output(format=request.format, gain=1.0),
        "filters": None,
        "sources": [Source(file=f"source{n}{suffix}", level_db=db) for n, db in levels],
        "warnings": [],
        "seconds": {},
        "files": {},
        "checksums": {},
    }


def _plan(choice: Choice) -> dict[str, Any]:
    plan = choice.plan
    chosen = {"route": plan.route, "engine": plan.engine, "settings": plan.settings}
    return dict(_plain(chosen | {"facts": choice.facts}))


def _plain(value: Any) -> Any:
    """Convert dataclasses to dictionaries and arrays to lists, rounding floats to 3 decimals."""
    value = vars(value) if is_dataclass(value) else value
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return round(float(value), 3) if isinstance(value, float) else value
