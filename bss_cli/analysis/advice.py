"""When `auto` should point to `adaptive`. Each rule keeps a margin, since a count can be wrong."""

from bss_cli.analysis.diagnosis import Diagnosis
from bss_cli.core.dsp import Array
from bss_cli.errors import Notice
from bss_cli.methods.spatial.noise import snr_db
from bss_cli.scene.arrivals import count_range, find_arrivals, simultaneity

COMMAND = "bss separate FILE -c adaptive"

_NOISY_DB = 12
_FAINT_DB = -6
_ALIKE = 0.1
_TAKING_TURNS = 0.3


def advise(audio: Array, rate: int, found: Diagnosis, sources: int, is_told: bool) -> list[Notice]:
    """A warning if fixed filters with `sources` outputs do not suit audio (sample, M).

    `is_told` says whether the user gave that number.
    """
    cause = _cause(audio, rate, found, sources, is_told)
    return [Notice("try-adaptive", f"{cause}. This does better: {COMMAND}")] if cause else []


def _cause(audio: Array, rate: int, found: Diagnosis, sources: int, is_told: bool) -> str | None:
    if any(notice.code == "similar-channels" for notice in found.notices):
        return None  # no method can make up for that
    is_faint, is_alike = found.faintest_db < _FAINT_DB, found.envelope_correlation > _ALIKE
    # Counting takes time, so it runs only where the outputs give a reason to doubt them.
    if found.has_drift or (not is_told and (is_faint or is_alike)):
        arrivals = find_arrivals(audio, rate)
        sure, possible = count_range(arrivals)
        talkers = [[one] for one in arrivals[:sure]]
        if found.has_drift and sure > 1 and simultaneity(talkers) < _TAKING_TURNS:
            return "the talkers take turns and move their heads, which fixed filters cannot follow"
        if not is_told and is_alike and sure > sources:
            return f"there seem to be {sure} sources, more than {sources} microphones can cancel"
        if not is_told and is_faint and possible < sources:
            return f"there seem to be fewer sources than the {sources} files"
    if found.shows_movement:
        return "the sources seem to move, which fixed filters cannot follow"
    if 1 < sources < audio.shape[1] and snr_db(audio, rate) < _NOISY_DB:
        return "there is much noise, which fixed filters leave in the sources"
    return None
