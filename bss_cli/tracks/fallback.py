"""What is done about the audit's faults, and how they are told."""

from dataclasses import replace

import numpy as np

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.filters import Filters
from bss_cli.core.text import clock
from bss_cli.core.turns import merged
from bss_cli.errors import Notice
from bss_cli.frontend.repairs.repair import first_few
from bss_cli.models.fit import Fit
from bss_cli.models.fixed import as_varying
from bss_cli.scene.facts import Fault

_CAUSES = {
    "speech": "speech at microphone {} was in no track",
    "music": "music at microphone {} was taken for noise",
    "louder": "a track was louder than its microphone {}",
    "silent": "a track at microphone {} was silent in its own turns",
}


def restored(fit: Fit, faults: list[Fault], mixture: Recording) -> Fit:
    """The fit with the microphones themselves in the faults' spans.

    They go into the track that the fault is about, or that has the microphone to itself. Otherwise
    they become a further track, which is silent at all other times.
    """
    separator, sources, notices = fit.separator, fit.sources, list(fit.notices)
    if isinstance(separator, Filters):
        separator = as_varying(separator, mixture, sources.microphones)
    are_apart = len(set(sources.microphones)) > 1
    for fault in faults:
        source = fault.source
        if source is None and are_apart and sources.microphones.count(fault.microphone) == 1:
            source = sources.microphones.index(fault.microphone)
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


def fault_notice(fault: Fault, remedy: str) -> Notice:
    """A fault in words, with its times."""
    when = first_few(
        [f"from {clock(start)} to {clock(np.ceil(end))}" for start, end in fault.spans]
    )
    cause = _CAUSES[fault.kind].format(fault.microphone + 1)
    times = tuple(fault.spans[:10, 0].round(2).tolist())
    return Notice(f"audit-{fault.kind}", f"{cause} {when}. {remedy}", times=times)
