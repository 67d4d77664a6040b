"""The way of a recording: mend, observe, choose, fit, render."""

from bss_cli.choose import choose
from bss_cli.core.dsp.blocks import Recording
from bss_cli.frontend.prepare import prepare
from bss_cli.models.fit import fit_model
from bss_cli.recipe.request import Request, check_request
from bss_cli.scene.scene import Scene
from bss_cli.tracks.render import Tracks, render


def run_pipeline(recording: Recording, request: Request) -> Tracks:
    """The separated tracks, and how they came about."""
    check_request(request.recipe, request.sources, bool(request.images), request.turns is not None)
    prepared = prepare(recording, request)
    scene = Scene(prepared, request)
    plan = choose(scene, request)
    facts = scene.known_facts()
    fit = fit_model(plan, scene)
    del scene  # its excerpts and evidence are large, and rendering needs none of them
    return render(fit, prepared, request, plan, facts)
