"""What is done about the audit's faults, and how they are told."""

from dataclasses import replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.filters import Filters
from bss_cli.core.text import clock
from bss_cli.core.turns import merged, seconds_from_turns
from bss_cli.errors import Notice
from bss_cli.frontend.repairs.repair import first_few
from bss_cli.models.fit import Fit
from bss_cli.models.fixed import as_varying
from bss_cli.scene.facts import Fault

_BREATH_SECONDS = 0.5
_CAUSES = {
    "speech": "speech at microphone {} was in no track",
    "music": "music at microphone {} was taken for noise",
    "louder": "a track was louder than its microphone {}",
    "silent": "a track at microphone {} was silent in its own turns",
}


def restored(fit: Fit, faults: list[Fault], mixture: Recording) -> Fit:
    """The fit with the microphones themselves in the faults' spans.

    They go into the track that the fault is about, that has the microphone to itself, or whose turn
    it is. Otherwise they become a further track, which is silent at all other times.
    """
    separator, sources, notices = fit.separator, fit.sources, list(fit.notices)
    if isinstance(separator, Filters):
        separator = as_varying(separator, mixture, sources.microphones)
    are_apart = len(set(sources.microphones)) > 1
    for fault in faults:
        source = fault.source
        if source is None and are_apart and sources.microphones.count(fault.microphone) == 1:
            source = sources.microphones.index(fault.microphone)
        elif source is None and (source := _speaker_in(fault, sources.turns)) is not None:
            fault = replace(fault, microphone=sources.microphones[source])
        elif source is None:
            source, sources = len(sources.microphones), sources.with_one_more(fault.microphone)
        spans = np.minimum(fault.spans, mixture.length / mixture.rate)
        separator = separator.restoring(source, fault.microphone, spans * mixture.rate)
        if sources.turns and not sources.labels and fault.kind == "speech":
            turns = list(sources.turns)
            turns[source] = merged(np.r_[turns[source], spans])
            sources = replace(sources, turns=turns)
        notices.append(fault_notice(fault, "The microphone itself is given there."))
    return replace(fit, separator=separator, sources=sources, notices=notices)


def _speaker_in(fault: Fault, turns: list[Array] | None) -> int | None:
    """The person whose turns lead into and out of all the lost speech, if no one else's do."""
    if fault.kind != "speech" or not turns:
        return None
    is_near = seconds_from_turns(turns, fault.spans.ravel()) <= _BREATH_SECONDS
    speakers = np.flatnonzero(is_near.any(axis=0))
    return int(speakers[0]) if len(speakers) == 1 and is_near[:, speakers].all() else None


def fault_notice(fault: Fault, remedy: str) -> Notice:
    """A fault in words, with its times."""
    when = first_few(
        [f"from {clock(start)} to {clock(np.ceil(end))}" for start, end in fault.spans]
    )
    cause = _CAUSES[fault.kind].format(fault.microphone + 1)
    times = tuple(fault.spans[:10, 0].round(2).tolist())
    return Notice(f"audit-{fault.kind}", f"{cause} {when}. {remedy}", times=times)
