"""Separates one room: choose a plan, fit it, render the tracks, and audit them."""

from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.levels import cell_seconds
from bss_cli.core.turns import as_in_tracks, loud_spans
from bss_cli.engines.fit import Fit
from bss_cli.errors import Notice
from bss_cli.plan.choose import choose
from bss_cli.plan.fallback import safer_plan
from bss_cli.plan.fitting import fit_plan
from bss_cli.plan.plan import Choice
from bss_cli.plan.trials import Trials
from bss_cli.tracks.audit import audit
from bss_cli.tracks.music import with_music_in_rest, with_played_in
from bss_cli.tracks.names import at_own_microphones
from bss_cli.tracks.remedies import fault_notice, restored
from bss_cli.tracks.render import Rendered, render


@dataclass(frozen=True)
class SeparatedRoom:
    """A room's tracks, still in the engine's order."""

    rendered: Rendered
    fit: Fit  # with turns for every source, whatever the engine
    choice: Choice


def separate_room(trials: Trials) -> SeparatedRoom:
    """Separate a room, and do it again by a safer plan if its tracks fail the audit."""
    prepared, request, recipe = trials.prepared, trials.request, trials.request.recipe
    plan, facts, notices = choose(trials), dict[str, object](), list[Notice]()
    while True:
        fit = with_music_in_rest(fit_plan(plan, trials), prepared, recipe)
        facts |= trials.known_facts()
        trials = Trials(prepared, request)  # frees the excerpts, which are large
        rendered, faults = render(fit, prepared, recipe), []
        if recipe.is_audited and plan.engine != "microphones" and len(prepared.channels.used) > 1:
            faults = audit(rendered, fit, prepared.channels.used, request.turns is not None)
        if not (safer := safer_plan(plan, faults, trials)):
            break
        worst = max(faults, key=lambda fault: (fault.kind != "silent", fault.seconds))
        remedy = f"The recording was separated again, using {safer.reason}."
        notices.append(fault_notice(worst, prepared.channels, remedy))
        lengths = [{"kind": fault.kind, "seconds": fault.seconds} for fault in faults]
        facts["fallback"] = {"from_route": plan.route, "faults": lengths}
        plan = safer
    fit = replace(fit, notices=[*notices, *fit.notices])
    if faults:
        fit = restored(fit, faults, prepared, request)
        rendered = render(fit, prepared, recipe)
    sources = replace(
        fit.sources,
        turns=_turns(fit.sources.turns, rendered, request.turns is not None),
        is_at_own_microphone=at_own_microphones(fit.sources.channels, plan.has_close_microphones),
    )
    fit = with_played_in(replace(fit, sources=sources), rendered, prepared)
    return SeparatedRoom(rendered, fit, Choice(prepared.channels.in_input, plan, facts))


def _turns(turns: list[Array] | None, rendered: Rendered, are_given: bool) -> list[Array]:
    """Return the time spans in seconds in which each source is active.

    Turns that the engine detected are refined with the tracks' levels. If there are no `turns`,
    each track's loud passages are used.
    """
    envelopes, audio = rendered.levels.envelopes[: rendered.separator.sources], rendered.audio
    if not turns:
        return [loud_spans(envelope, cell_seconds(audio.rate)) for envelope in envelopes]
    if not are_given and len(turns) > 1:
        turns = as_in_tracks(turns, envelopes, cell_seconds(audio.rate))
    return [np.minimum(own, audio.length / audio.rate) for own in turns]
