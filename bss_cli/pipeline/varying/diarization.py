"""The talkers and their turns: found in the recording, or taken from the user."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli import limits
from bss_cli.analysis.points import Points, smooth_whitening, stream_points
from bss_cli.analysis.talkers import LEAST_CELLS, find_talkers
from bss_cli.analysis.turns import (
    Turn,
    merged,
    refit_talkers,
    seconds_alone,
    speech_spans,
    talker_shares,
    turn_fault,
)
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording
from bss_cli.dsp.stft import short_framing
from bss_cli.errors import InputError
from bss_cli.pipeline.clock import stage, with_progress

_STRICTNESS = (1.0, 1.2, 1.4)
"""Tried one after another, until there are as many talkers as the user asked for."""
_KEPT_SECONDS = 60
"""The points of a longer recording are computed anew in every pass."""


@dataclass(frozen=True)
class Diarization:
    """The talkers. Those that the user did not ask for come last, and get no file."""

    spans: list[Array]  # per talker, the (start, end) of each turn in seconds
    wanted: int  # how many files there are to be
    labels: list[str] | None = None  # their names in the user's turns
    is_forced: bool = False  # whether it took the user's count to find them all

    @property
    def alone_share(self) -> float:
        """The share of all speech in which no one else speaks."""
        return float(seconds_alone(self.spans).sum() / np.diff(np.concatenate(self.spans)).sum())


def given_turns(turns: Sequence[Turn], sources: int | None, seconds: float) -> Diarization:
    """The user's turns of a recording that is this long, by speaker."""
    for number, turn in enumerate(turns, start=1):
        if fault := turn_fault(turn, seconds):
            raise InputError(f"turn {number} {fault}. Give each as (speaker, start, end).")
    turns = [turn for turn in turns if turn.start < min(turn.end, seconds)]
    labels = sorted({turn.speaker for turn in turns})
    if not 1 <= len(labels) <= limits.SOURCES:
        raise InputError(
            f"the turns have {len(labels)} speakers. Give turns of 1 to {limits.SOURCES}."
        )
    if sources not in (None, len(labels)):
        raise InputError(
            f"the turns have {len(labels)} speakers, but {sources} sources were asked for. "
            "Leave out -n."
        )
    spans = [np.array([turn[1:] for turn in turns if turn.speaker == label]) for label in labels]
    return Diarization([np.minimum(merged(own), seconds) for own in spans], len(labels), labels)


def find_turns(recording: Recording, excerpt: Array, sources: int | None) -> Diarization:
    """Count the talkers, unless `sources` is given, and find when each speaks.

    `excerpt` is a sample (sample, M) of the recording.
    """
    whitening = smooth_whitening(excerpt, recording.rate)

    is_short = recording.length <= _KEPT_SECONDS * recording.rate
    kept = list(stream_points(recording, whitening)) if is_short else []

    def windows(name: str) -> Iterable[Points]:
        return kept or stream_points(with_progress(recording, name), whitening)

    with stage("count"):
        for strictness in _STRICTNESS:
            clusters = find_talkers(windows("count"), strictness)
            if len(clusters) >= (sources or 0):
                break
    counted = sum(cluster.cells >= LEAST_CELLS for cluster in clusters)
    talkers = clusters[: min(max(counted, sources or 1), limits.SOURCES)]
    seconds = recording.length / recording.rate
    if not talkers:  # nothing stands out, so all of it counts as one source
        return Diarization([np.array([[0, seconds]])], sources or 1)

    with stage("turns"):
        scatters = refit_talkers(windows("turns"), np.stack([one.scatter for one in talkers]))
        shares = talker_shares(windows("turns"), scatters)
        hop = short_framing(recording.rate).hop / recording.rate
        spans = [np.minimum(speech_spans(own, hop), seconds) for own in shares]
    spans = [own for own in spans if len(own)] or [np.array([[0, seconds]])]
    return Diarization(
        spans, sources or len(spans), is_forced=strictness > 1 or counted < len(talkers)
    )
