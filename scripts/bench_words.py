"""The benchmark's table of word errors: what a transcriber makes of each person's audio.

The reference is the transcript of the person's true sound at their microphone. So no text is
needed, and the transcriber's own mistakes do not count. Words of other people are insertions.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np
import soxr
from bench_conversations import by_person, targets_and_microphones
from scenes import Scene, on_all_cores, print_table

import bss_cli


@cache
def transcriber(model: str) -> object:
    from faster_whisper import WhisperModel

    return WhisperModel(model, device="cpu", compute_type="int8", cpu_threads=1)


def transcript(model: str, signal: np.ndarray, rate: int) -> str:
    """Lower-case words, decoded greedily so that equal runs agree."""
    segments, _ = transcriber(model).transcribe(
        soxr.resample(signal.astype(np.float32), rate, 16_000),
        language="en",
        beam_size=1,
        temperature=0,
        condition_on_previous_text=False,
        without_timestamps=True,
        vad_filter=True,
    )
    return " ".join(re.findall(r"[\w']+", " ".join(one.text for one in segments).lower()))


def measure(scene: Scene, model: str) -> list[tuple[int, int, int]]:
    """For each person: their words, and the errors at their microphone and in their track."""
    import jiwer

    audio, rate = scene.mixture()
    targets, microphones = targets_and_microphones(scene)
    tracks = by_person(bss_cli.separate(audio, rate, "adaptive", threads=1).sources, targets, rate)
    heard = {m: transcript(model, audio[:, m], rate) for m in set(microphones)}
    counts = []
    for target, microphone, track in zip(targets, microphones, tracks, strict=True):
        if true := transcript(model, target, rate):
            texts = heard[microphone], "" if track is None else transcript(model, track, rate)
            edits = (jiwer.process_words(true, text) for text in texts)
            errors = (one.substitutions + one.deletions + one.insertions for one in edits)
            counts.append((len(true.split()), *errors))
    return counts


def words(scenes: Sequence[Scene], model: str) -> None:
    talks, families = [scene for scene in scenes if scene.facts.get("turns")], defaultdict(list)
    for scene, counts in zip(
        talks, on_all_cores(measure, ((s, model) for s in talks)), strict=True
    ):
        families[scene.family] += counts
    rows = []
    for family, people in (families | {"all": sum(families.values(), [])}).items():  # noqa: RUF017
        said, before, after = np.transpose(people)
        rates = before.sum() / said.sum(), after.sum() / said.sum(), max(after / said)
        rows.append([family, len(people), said.sum(), *(f"{rate:.0%}" for rate in rates)])
    headings = [
        "family",
        "people",
        "words",
        "at their microphone",
        "in their track",
        "worst person",
    ]
    print_table("Word error rate per person", headings, rows)
