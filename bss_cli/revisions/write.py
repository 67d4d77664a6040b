"""Writing the corrected copy of a result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from bss_cli.audio.reading import AudioFile, open_audio, real_path
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.efforts import revising
from bss_cli.core.progress import expect
from bss_cli.core.spool import spooling
from bss_cli.errors import UsageError
from bss_cli.exports.write import write_exports, write_own_page
from bss_cli.result.folder import exclusive, publishing, recover
from bss_cli.result.open_audio import open_input, open_mended, open_sources
from bss_cli.result.records import Input
from bss_cli.result.report import Result
from bss_cli.result.rerun import finished_result
from bss_cli.result.save_report import save_report
from bss_cli.revisions.plan import RevisionPlan, plan_revision
from bss_cli.revisions.request import RevisionRequest
from bss_cli.revisions.save import save_audio, save_original, save_separator
from bss_cli.words.transcript import Transcript


@using_threads(usable_cores())
def write_revision(
    folder: Path, out: Path, request: RevisionRequest, overwrite: bool, seconds: dict[str, float]
) -> tuple[Result, bool]:
    """Write the revision of the result in `folder` to `out`.

    Returns the new result and whether it was written, which is False if `out` already held it.
    """
    _check_apart(folder, out)
    try:
        plan = plan_revision(folder, out, request)
    except UsageError as error:
        raise UsageError(f"{folder}: {error}") from None
    new, transcript, extras = plan.new, plan.transcript, plan.new.request.extras
    # Open the recording lazily: verifying its hash reads all of it, and most revisions do not need
    # it.
    recording = cache(partial(_find_input, plan.old.input, request.inputs))
    with exclusive(out, lambda: None), spooling(out.parent):
        recover(out)
        if finished := finished_result(out, new.request, overwrite):
            return finished, False
        expect(revising([*extras, "transcript"] if plan.needs_words else extras))
        if len(plan.routing.unclear) and not recording():
            raise _missing_input(folder, plan.old.input, request.inputs)
        if transcript and plan.needs_words:
            from bss_cli.words.models import model_folder

            model_folder(transcript.model)  # fail early if the transcription model is missing
        with publishing(out, new) as draft:
            save_audio(folder, draft, plan, recording)
            if not new.shared:
                save_separator(folder, draft, plan, recording)
            if transcript and plan.needs_words:
                transcript = _with_new_words(draft, plan, transcript)
            write_exports(draft, new, transcript)
            # A copy made for sharing omits the residual track. Delete it only now, because the
            # mixdown export above may have read music from it.
            if new.shared:
                (draft / new.audio_name("rest")).unlink(missing_ok=True)
            if "html" in extras:
                mixture = None if new.shared else open_mended(new, recording())
                if not new.shared:
                    save_original(folder, draft, plan)
                write_own_page(draft, new, mixture, transcript)
            save_report(draft, new, seconds)
    return new, True


def _find_input(facts: Input, given: Sequence[Path]) -> AudioFile | None:
    # A result made from an array has no file hash, so compare only the sample rate and the shape.
    if facts.encoding == "array" and len(given) == 1:
        file = open_audio(given[0])
        if (file.rate, file.channels, file.length) == (facts.rate, facts.channels, facts.samples):
            return file
    return open_input(facts.model_copy(update={"files": list(map(str, given)) or facts.files}))


def _missing_input(folder: Path, facts: Input, given: Sequence[Path]) -> UsageError:
    cause = "is not the one that it was made from" if given else "was moved or changed"
    files = " + ".join(map(str, given or facts.files)) or "that"
    return UsageError(
        f"{folder}: new or longer turns need its recording, and {files} {cause}. "
        "Give it with --input FILE, once for each of its files in their order."
    )


def _with_new_words(draft: Path, plan: RevisionPlan, transcript: Transcript) -> Transcript:
    """Transcribe the added turns and the extensions of turns, and add them to the transcript."""
    from bss_cli.exports.add_transcript import with_names  # slow to import
    from bss_cli.words.transcribe import transcribe_tracks

    assert plan.old.transcript
    wording, known = with_names(plan.old.transcript.wording, plan.new), transcript.languages
    tracks, turns = open_sources(draft, plan.new), transcript.turns
    heard = transcribe_tracks(tracks, turns, wording, only=plan.untranscribed, languages=known)
    words = dict(transcript.words)
    for number, own in words.items():
        # The transcribed audio overlaps speech that already has words, so skip any duplicates.
        more = [x for x in heard.words[number] if not any(y.start < x.middle < y.end for y in own)]
        words[number] = sorted([*own, *more], key=lambda word: word.start) if more else own
    languages = [x or y for x, y in zip(known, heard.languages, strict=True)]
    return replace(transcript, words=words, languages=languages)


def _check_apart(folder: Path, out: Path) -> None:
    old, new = real_path(folder), real_path(out)
    if new.is_relative_to(old) or any(one.is_relative_to(new) for one in (old, Path.cwd())):
        raise UsageError(
            f"{out} cannot be the new result's folder: it must lie apart from {folder} (neither "
            "inside the other), and must not be or contain the current folder. "
            f"Choose another with -o, like {old.name}-revised."
        )
