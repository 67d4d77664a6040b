"""The warning in which the `auto` recipe recommends the `adaptive` recipe.

Each rule has a safety margin, because the estimated number of sources can be wrong.
"""

from bss_cli.core.progress import stage
from bss_cli.engines.demixing.learn import Demixed
from bss_cli.errors import SEPARATE, Notice
from bss_cli.methods.spatial.noise import snr_db
from bss_cli.plan.stillness import CLEAN_LIKENESS, drifts, moves
from bss_cli.scene.arrivals import count_range, find_arrivals, simultaneity

_VERY_NOISY_DB = 12
_FAINT_DB = -6
"""An output whose level relative to the loudest output is below this may contain no source."""
_TURNS_SIMULTANEITY = 0.3
"""The `simultaneity` of the onsets is below this for people who clearly take turns."""


def advise(demixed: Demixed, is_count_given: bool) -> list[Notice]:
    """A warning if fixed filters do not suit the recording."""
    if any(notice.code == "similar-channels" for notice in demixed.notices):
        return []  # no other recipe can separate nearly identical channels either
    with stage("diagnosis"):
        cause = _cause(demixed, is_count_given)
    advice = f"For a better result, run: {SEPARATE} -c adaptive"
    return [Notice("try-adaptive", f"{cause}. {advice}")] if cause else []


def _cause(demixed: Demixed, is_count_given: bool) -> str | None:
    audio, rate, sources = demixed.excerpt.audio, demixed.excerpt.rate, demixed.filters.sources
    outputs = demixed.learning.diagnosis
    is_faint, is_alike = outputs.faintest_db < _FAINT_DB, outputs.likeness > CLEAN_LIKENESS
    # Counting takes time, so it runs only where the outputs give a reason to doubt them.
    if drifts(outputs) or (not is_count_given and (is_faint or is_alike)):
        arrivals = find_arrivals(audio, rate)
        sure, possible = count_range(arrivals)
        talkers = [[one] for one in arrivals[:sure]]
        if drifts(outputs) and sure > 1 and simultaneity(talkers) < _TURNS_SIMULTANEITY:
            return "the talkers take turns and move their heads, which fixed filters cannot follow"
        if not is_count_given and is_alike and sure > sources:
            return f"there seem to be {sure} sources, more than {sources} microphones can cancel"
        if not is_count_given and is_faint and possible < sources:
            return f"there seem to be fewer sources than the {sources} files"
    if moves(outputs):
        return "the sources seem to move, which fixed filters cannot follow"
    if 1 < sources < audio.shape[1] and snr_db(audio, rate) < _VERY_NOISY_DB:
        return "there is much noise, which fixed filters leave in the sources"
    return None
