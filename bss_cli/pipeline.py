"""The separation pipeline: inspect and repair a recording, then separate each of its rooms."""

from bss_cli.core.dsp.blocks import Recording
from bss_cli.layout.prepare import prepare_room
from bss_cli.layout.reuse import prepare_once
from bss_cli.plan.trials import Trials
from bss_cli.recipe.request import Request, check_request
from bss_cli.tracks.order import Separated, ordered
from bss_cli.tracks.render import render
from bss_cli.tracks.room import separate_room


def run_pipeline(recording: Recording, request: Request) -> Separated:
    """Separate a recording. Return the tracks and the details that the report needs."""
    check_request(request.recipe, request.sources, bool(request.images), request.turns is not None)
    prepared = prepare_once(recording, request)
    channels = prepared.channels
    if len(channels.groups) == 1:
        room = separate_room(Trials(prepare_room(prepared, channels.used, request), request))
        return ordered(room.rendered, room.fit, channels, request, [room.choice])

    from bss_cli.tracks.rooms import separate_rooms  # slow to import

    fit, choices = separate_rooms(prepared, request)
    return ordered(render(fit, prepared, request.recipe), fit, channels, request, choices)
