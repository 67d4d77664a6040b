"""The steps from a recording to its tracks: prepare, choose, fit, render and audit."""

from dataclasses import replace

from bss_cli.core.dsp.blocks import Recording
from bss_cli.errors import Notice
from bss_cli.layout.prepare import prepare
from bss_cli.plan.choose import choose
from bss_cli.plan.fallback import safer_plan
from bss_cli.plan.fitting import fit_plan
from bss_cli.plan.trials import Trials
from bss_cli.recipe.request import Request, check_request
from bss_cli.tracks.audit import audit
from bss_cli.tracks.order import Separated, ordered
from bss_cli.tracks.performances import with_performances
from bss_cli.tracks.remedies import fault_notice, restored
from bss_cli.tracks.render import render


def run_pipeline(recording: Recording, request: Request) -> Separated:
    """The separated tracks, and how they came about."""
    recipe, notices = request.recipe, list[Notice]()
    check_request(recipe, request.sources, bool(request.images), request.turns is not None)
    prepared = prepare(recording, request)
    trials = Trials(prepared, request)
    plan, facts = choose(trials), dict[str, object]()
    while True:
        fit = fit_plan(plan, trials)
        facts |= trials.known_facts()
        trials = Trials(prepared, request)  # frees the excerpts, which are large
        rendered, faults = render(fit, prepared.history, recipe), []
        if recipe.is_audited and plan.engine != "microphones":
            faults = audit(rendered, fit, prepared.channels.used, request.turns is not None)
        if not (safer := safer_plan(plan, faults, trials)):
            break
        worst = max(faults, key=lambda fault: (fault.kind != "silent", fault.seconds))
        notices += [fault_notice(worst, f"It was separated again, as {safer.reason}.")]
        lengths = [{"kind": fault.kind, "seconds": fault.seconds} for fault in faults]
        facts["fallback"] = {"from_route": plan.route, "faults": lengths}
        plan = safer
    fit = replace(fit, notices=[*notices, *fit.notices])
    if faults:
        fit = restored(fit, faults, prepared.history.mended, request)
        rendered = render(fit, prepared.history, recipe)
    fit = with_performances(fit, rendered)
    return ordered(rendered, fit, prepared.channels, request, plan, facts)
