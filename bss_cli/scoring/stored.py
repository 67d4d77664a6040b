"""Scoring the audio and the turns of one stored result, from bss or another tool."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bss_cli.audio.reading import FileError, blaming, check_rates, open_audio
from bss_cli.core.dsp.blocks import side_by_side
from bss_cli.core.separator import Separator
from bss_cli.core.turns import Turn
from bss_cli.evaluation.diarization import score_turns
from bss_cli.evaluation.records import Scores
from bss_cli.evaluation.references import open_all, without_mixture
from bss_cli.evaluation.scores import Demixer, at_microphone, score
from bss_cli.exports.rttm import TURNS_NAME, is_rttm, read_rttm
from bss_cli.result.filter_files import FILTERS_NAME
from bss_cli.result.folder import MODEL_NAME, check_page
from bss_cli.result.load import intact_report
from bss_cli.result.open_audio import in_order_of, open_images, open_input
from bss_cli.result.report import REPORT_NAME
from bss_cli.scoring.estimates import open_estimates
from bss_cli.scoring.own import score_result
from bss_cli.scoring.stored_model import stored_separator


@dataclass(frozen=True)
class Scoring:
    """What is to be scored, and against what."""

    estimates: tuple[Path, ...]  # one result folder, or any folders and files
    references: tuple[Path, ...] = ()
    mix: Path | None = None
    turns: Path | None = None  # the RTTM file with the reference turns
    recording_names: tuple[str, ...] = ()  # names that the recording may have in an RTTM file
    shares_turns: bool = False  # whether other recordings also use the RTTM file `turns`
    collar: float = 0
    prefers_tracks: bool = False  # score the mono tracks even if the result has images
    page: Path | None = None

    @property
    def files(self) -> list[Path]:
        """The audio files and folders."""
        return [*self.estimates, *self.references, *filter(None, [self.mix])]

    def reading(self, others: Mapping[Path, Path]) -> "Scoring":
        """A copy in which each audio path that is a key of `others` is replaced by its value."""
        return replace(
            self,
            estimates=tuple(others.get(path, path) for path in self.estimates),
            references=tuple(others.get(path, path) for path in self.references),
            mix=self.mix and others.get(self.mix, self.mix),
        )


def score_stored(scoring: Scoring) -> Scores:
    """Score a stored result's audio and turns. `bss eval --json` prints these scores."""
    result = intact_report(scoring.estimates[0])
    if result and len(result.removed_spans("cut")):
        raise FileError(
            f"{scoring.estimates[0]}: passages were cut from it, so it no longer lines up with the "
            "references. Score the result that it is a copy of."
        )
    scores = _score_audio(scoring) if scoring.references else Scores(notes=[])
    if result and len(result.removed_spans("muted", "deleted")):
        scores.notes.append("passages were removed from this result, which lowers its scores.")
    if scoring.turns:
        names = list(filter(None, [*scoring.recording_names, result.name if result else ""]))
        truth = read_rttm(scoring.turns, names, math.inf, scoring.shares_turns)
        found = _found_turns(scoring.estimates, names)
        scores.diarization = score_turns(truth, found, scoring.collar)
        if result and result.has_given_turns:
            scores.notes.append("this result was given its turns, so its DER is not blind.")
    return scores


def _score_audio(scoring: Scoring) -> Scores:
    folder = scoring.estimates[0]
    if scoring.page:
        check_page(scoring.page)
    references, their_sum, notes = without_mixture(open_all(scoring.references))
    audio = [path for path in scoring.estimates if not is_rttm(path)] or [folder]
    given = [file.path for file in references] + ([scoring.mix] if scoring.mix else [])
    found = open_estimates(audio, given, their_sum.path.name if their_sum else None)
    result, own_input = found.result, found.result and open_input(found.result.input)
    mixture, images = open_audio(scoring.mix) if scoring.mix else own_input or their_sum, []
    if result:
        mixture = mixture and in_order_of(result.input, mixture)
        references = [in_order_of(result.input, file) for file in references]
        images = [] if scoring.prefers_tracks else open_images(folder, result)
    files = [*references, *found.files, *images, *filter(None, [mixture])]
    check_rates(files)

    separator: Separator | None = found.filters
    # A time-varying separator is rebuilt only to measure the SIR of its filters. That measurement
    # needs references that have all of the mixture's channels.
    heard = own_input or (mixture if scoring.mix else None)
    if result and result.varies_with_time and heard:
        has_images = references[0].channels == heard.channels == result.input.channels
        separator = stored_separator(folder, result, heard) if has_images else None
    with blaming(folder):
        if result:
            scores = score_result(result, found.files, references, mixture, separator, images)
        else:
            demixer = Demixer(separator, references) if separator else None
            scores = score(found.files, references, mixture, demixer)
    scores.notes += notes + [notice.message for file in files for notice in file.notices]
    if not result and len(audio) == 1 and _has_unreadable_report(folder):
        scores.notes.append(
            f"{folder / REPORT_NAME} is damaged, so the audio files are scored like another "
            "tool's. Separate it again for all scores."
        )
    scores.references = [str(file.path) for file in references]
    scores.estimates, sources = found.names, side_by_side(found.files)
    if scores.bss_eval_variant == "images":
        scores.estimates = [str(file.path) for file in images or found.files]
        sources = at_microphone(found.files, 0)
    numbered = enumerate(scores.estimates, start=1)
    if spare := [Path(x).name for n, x in numbered if n not in scores.estimate_for_reference]:
        scores.notes.append(f"no reference was left for {', '.join(spare)}, which is not scored.")
    if result and any(result.labels):
        scores.estimate_labels = [label or None for label in result.labels]
    if scoring.page:
        from bss_cli.exports.pages.result import Version, write_result  # slow to import

        version = Version(result, scores, sources, found.filters)
        write_result(scoring.page, str(folder), mixture, [version])
    return scores


def _has_unreadable_report(folder: Path) -> bool:
    """Whether a folder whose report failed to load is nevertheless a bss result.

    Other tools also write a report.json, so the folder must hold a bss model or filter file too.
    """
    is_ours = (folder / MODEL_NAME).exists() or (folder / FILTERS_NAME).exists()
    return is_ours and (folder / REPORT_NAME).exists()


def _found_turns(estimates: Sequence[Path], names: Sequence[str]) -> list[Turn]:
    """Read the estimated turns from turns.rttm, or else from the estimates' only RTTM file."""
    files = [one for path in estimates for one in (path.glob("*") if path.is_dir() else [path])]
    files = [path for path in files if is_rttm(path)]
    files = [path for path in files if path.name == TURNS_NAME] or files
    if len(files) != 1:
        raise FileError(
            f"{estimates[0]}: it has {len(files) or 'no'} RTTM files, and --turns needs one. "
            "Only -c adaptive finds turns."
        )
    is_empty = files[0].is_file() and not files[0].stat().st_size  # no speech was found
    return [] if is_empty else read_rttm(files[0], names, math.inf)
