"""The public functions that work on result folders."""

import json
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bss_cli.api.separation import Separation
from bss_cli.audio.reading import real_path
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.progress import timing
from bss_cli.core.spool import spooling
from bss_cli.exports.add_transcript import add_transcript, transcribe_result, wording_for
from bss_cli.exports.transcript_files import TRANSCRIPT_NAME, transcript_record
from bss_cli.result.folder import exclusive
from bss_cli.result.records import as_audio_format
from bss_cli.revisions.request import Passage, RevisionRequest
from bss_cli.revisions.write import write_revision
from bss_cli.words import DEFAULT_MODEL
from bss_cli.words.transcript import segments_of


def revise(
    result: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    merge: Iterable[Sequence[int | str]] = (),
    drop: Iterable[int | str] = (),
    names: Mapping[int, str] | None = None,
    exports: Collection[str] = (),
    html: bool = False,
    overwrite: bool = False,
    turns: str | os.PathLike[str] | None = None,
    inputs: Iterable[str | os.PathLike[str]] = (),
    format: str | None = None,
    overrides: Iterable[str] = (),
    cut: Iterable[Passage] = (),
    mute: Iterable[Passage] = (),
    share: bool = False,
) -> dict[str, Any]:
    """Write a corrected copy of a result folder to the folder `out`, and return its report.

    The copy applies the user's edits to the files in the result folder, and the edited speaker
    turns in the file `turns`. It keeps the original's exports, transcript and HTML page, and adds
    any that are requested here. Sources are numbered from 1, as in the original.

    A passage to `cut` or `mute` is written like `(65, 80.5)` or `"1:05-1:20.5"`. Applying new turns
    needs the original recording, so pass its files as `inputs` if it has moved. `overrides` are
    settings like `mixdown.loudness=-23`.
    """
    files = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    request = RevisionRequest(
        list(merge),
        [drop] if isinstance(drop, str) else list(drop),
        names or {},
        None if turns is None else Path(turns),
        list(map(Path, files)),
        None if format is None else as_audio_format(format),
        [*exports, "html"] if html else exports,
        list(overrides),
        [cut] if isinstance(cut, str) else list(cut),
        [mute] if isinstance(mute, str) else list(mute),
        share,
    )
    with timing() as seconds:
        return write_revision(Path(result), Path(out), request, overwrite, seconds)[0].to_dict()


def transcribe(
    result: Separation | str | os.PathLike[str],
    model: str | os.PathLike[str] = DEFAULT_MODEL,
    language: str | None = None,
    *,
    vocabulary: Iterable[str] = (),
    overwrite: bool = False,
) -> dict[str, Any]:
    """Transcribe a separation or a result folder, and return the contents of transcript.json.

    For a folder, the transcript files are also written into it.
    """
    with using_threads(usable_cores()), timing() as seconds:
        wording = wording_for(
            model, language, [vocabulary] if isinstance(vocabulary, str) else vocabulary
        )
        if isinstance(result, Separation):
            transcript = transcribe_result(result._result, result._tracks, wording)
            segments = segments_of(transcript, result._result.labels)
            return transcript_record(transcript, segments).to_dict()
        with exclusive(folder := real_path(Path(result)), lambda: None), spooling(folder.parent):
            add_transcript(folder, wording, (), overwrite, seconds)
            return dict(json.loads((folder / TRANSCRIPT_NAME).read_text("utf-8-sig")))
