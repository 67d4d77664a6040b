"""The benchmark's table of word errors, as meeteval's cpWER.

The reference is the same model's transcript of each person's true sound, so no text is needed.
The baseline is what a one-channel tool can do: Whisper on the mixture, with senko's speakers.
"""

import re
import time
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np
import soxr
from bench_conversations import targets_and_microphones
from scenes import Scene, on_all_cores, print_table, senko_path

import bss_cli
from bss_cli.core.dsp.blocks import in_memory
from bss_cli.core.turns import as_spans, as_turns, seconds_from_turns, spans_by_speaker
from bss_cli.exports.rttm import read_rttm
from bss_cli.words import Wording
from bss_cli.words.models import model_folder, model_name
from bss_cli.words.transcribe import transcribe_tracks
from bss_cli.words.whisper import load_whisper


@cache
def transcriber(model: str) -> object:
    from faster_whisper import WhisperModel

    return WhisperModel(str(model_folder(model)), "cpu", compute_type="int8", cpu_threads=1)


def heard(model: str, signal: np.ndarray, rate: int, **options: object) -> list:
    """The words of faster-whisper as it comes, without sampling so that equal runs agree."""
    audio = soxr.resample(signal.astype(np.float32), rate, 16_000)
    usual = {"language": "en", "temperature": 0, "condition_on_previous_text": False}
    segments, _ = transcriber(model).transcribe(audio, word_timestamps=True, **usual, **options)
    return [word for segment in segments for word in segment.words]


def plain(words: Sequence) -> str:
    return " ".join(re.findall(r"[\w']+", " ".join(one.word for one in words).lower()))


def by_senko(words: list, scene: Scene) -> list[str] | None:
    """Each word goes to the speaker whose turn is nearest."""
    if not (path := senko_path(scene.folder / "mix.wav")).exists():
        return None
    spans = list(spans_by_speaker(read_rttm(path, [], np.inf), np.inf).values())
    who = seconds_from_turns(spans, np.array([(x.start + x.end) / 2 for x in words])).argmin(axis=1)
    return [
        plain([x for x, k in zip(words, who, strict=True) if k == n]) for n in range(len(spans))
    ]


def measure(scene: Scene, model: str) -> list[float]:
    """The true words, our errors and the baseline's, and our seconds and the baseline's."""
    from meeteval.wer import cp_word_error_rate

    (audio, rate), targets = scene.mixture(), targets_and_microphones(scene)[0]
    truth = [plain(heard(model, one, rate, vad_filter=True)) for one in targets]
    result = bss_cli.separate(audio, rate, "adaptive", threads=1)
    tracks = in_memory(result.sources, rate)
    turns = as_turns(as_spans(result.turns, tracks.channels))
    load_whisper(model, 1)
    start = time.process_time()
    said = transcribe_tracks(tracks, turns, Wording(model)).words
    ours = [
        plain([word for turn in turns if turn.source == k for word in said[turn.id]])
        for k in range(tracks.channels)
    ]
    middle = time.process_time()
    words = heard(model, audio.mean(axis=1) if "heard_at" in scene.facts else audio[:, 0], rate)
    seconds = middle - start, time.process_time() - middle
    errors = [
        cp_word_error_rate(truth, x, False, False).errors if x else np.nan
        for x in (ours, by_senko(words, scene))
    ]
    return [sum(len(one.split()) for one in truth), *errors, *seconds]


def words(scenes: Sequence[Scene], model: str) -> None:
    talks, families = [scene for scene in scenes if scene.facts.get("turns")], defaultdict(list)
    model_folder(model := model_name(model))
    for scene, row in zip(talks, on_all_cores(measure, ((s, model) for s in talks)), strict=True):
        families[scene.family].append(row)
    rows = []
    for family, own in (families | {"all": np.concatenate(list(families.values()))}).items():
        said, ours, theirs, our_seconds, their_seconds = np.sum(own, axis=0)
        rates = f"{ours / said:.1%}", f"{theirs / said:.1%}"
        rows.append([family, int(said), *rates, f"{our_seconds / their_seconds:.2f}×"])
    headings = ["family", "words", "`bss`", "the mixture, with senko", "time against the mixture's"]
    print_table("cpWER", headings, rows)
