"""From a prepared recording and its turns to the conversation's separator."""

from functools import partial

import numpy as np

from bss_cli.analysis.diagnosis import diagnose
from bss_cli.analysis.diversity import measure_diversity
from bss_cli.analysis.microphones import choose_microphones, closeness_db, levels_db
from bss_cli.dsp.blocks import Recording, gather
from bss_cli.pipeline.clock import stage, with_progress
from bss_cli.pipeline.conversation.diarization import Diarization
from bss_cli.pipeline.conversation.model import CLOSE, SHARED, fit_model, seconds_alone
from bss_cli.pipeline.conversation.tracks import track_filters
from bss_cli.pipeline.prepare import Prepared
from bss_cli.pipeline.result import Learned
from bss_cli.preparation.excerpt import Excerpt
from bss_cli.separators import outputs


def learn_conversation(
    prepared: Prepared,
    mixture: Recording,
    excerpt: Excerpt,
    diarization: Diarization,
    microphone_rule: int | str,
) -> Learned:
    """Learn each talker from all of its turns. The `mixture` is scaled as the `excerpt` is."""
    recording, channels, rate = prepared.recording, prepared.channels, excerpt.rate
    spans, wanted = diarization.spans, diarization.wanted
    fit = stage("covariances")(
        partial(fit_model, with_progress(mixture, "covariances"), excerpt.audio, spans)
    )
    setup, model = SHARED, fit(SHARED)
    levels = levels_db(model.source_powers() * excerpt.deviations**2, rate)
    microphones, close = choose_microphones(levels, channels.reference, microphone_rule)
    microphones = microphones[:wanted]
    if close:
        setup, model = CLOSE, fit(CLOSE)
    selection = np.eye(recording.channels)[channels.used] / excerpt.deviations[:, None]
    has_offset = bool(prepared.survey.has_offset[channels.used].any())
    separator = track_filters(mixture, model, spans, microphones, setup, selection, has_offset)

    with stage("diagnosis"):
        start, length = int(excerpt.spans[0, 0]), len(excerpt.audio)
        heard = gather(mixture, start, length)
        separated = gather(outputs(separator, recording), start, length)
        diversity = measure_diversity(excerpt.audio, rate)
        diagnosis = diagnose(
            heard, separated, rate, channels.reference, diversity, prepared.positions
        )
    spoken = sum(float(np.diff(own).sum()) for own in spans)
    choice = {
        "kind": "conversation",
        "reason": "the turns were given" if diarization.labels else "the talkers take turns",
        "talkers": len(spans),
        "alone_share": round(float(seconds_alone(spans).sum()) / spoken, 3),
        "close_microphones": close,
        "closeness_db": round(closeness_db(levels), 1),
    }
    return Learned(
        separator=separator,
        choice=choice,
        microphones=microphones,
        framing=separator.framing,
        spans=np.array([[0, recording.length]]),
        diagnosis=diagnosis,
        notices=diarization.notices,
        turns=spans[:wanted],
        labels=diarization.labels,
    )
