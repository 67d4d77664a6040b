"""The pass-through engine for one source on one microphone, such as a remote guest."""

from dataclasses import replace

import numpy as np

from bss_cli.core.turns import union
from bss_cli.engines import microphones
from bss_cli.engines.fit import Fit
from bss_cli.layout.prepared import Prepared
from bss_cli.scene.diarize import Diarization
from bss_cli.scene.doubts import find_doubts, positions_of


def fit(prepared: Prepared, talk: Diarization) -> Fit:
    """Return the unchanged channel as the only track, with the turns of everyone heard in it."""
    whole = microphones.fit(prepared)
    sources = replace(
        whole.sources,
        turns=[union(talk.turns)],
        labels=talk.labels,
        positions=[positions_of(talk, 0) if talk.people else []],
    )
    return replace(
        whole,
        kind="conversation" if talk.has_speech else "microphones",
        sources=sources,
        learning=replace(whole.learning, spans=np.array([[0, prepared.recording.length]])),
        doubts=find_doubts(talk, 1),
    )
