"""Chooses a safer plan when the audit (a check of the tracks against the input) finds faults."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.plan.choose import STAGE_DB, allows_one_per_channel
from bss_cli.plan.plan import Plan
from bss_cli.plan.trials import Trials

_BROAD_SHARE = 0.08
"""A fault that lasts for more than this share of the recording means that the plan was wrong."""


@dataclass(frozen=True)
class Fault:
    """A fault that the audit found by comparing the tracks with one input channel."""

    kind: Literal["speech", "music", "louder", "silent"]
    channel: int
    spans: Array  # (span, 2), in seconds
    source: int | None = None  # the index of the faulty track, if the fault concerns one

    @property
    def seconds(self) -> float:
        """The total duration of the fault."""
        return float(np.diff(self.spans).sum())


def safer_plan(plan: Plan, faults: list[Fault], trials: Trials) -> Plan | None:
    """Choose a safer plan to separate the recording again, or return None to keep the tracks.

    With None, any faulty spans are to be filled from the unprocessed channels. The safer engines
    write one file per channel, so they may be ruled out if the user gave turns, a source count or a
    reference microphone.
    """
    scene, request = trials.scene, trials.request
    broad = {fault.kind for fault in faults if fault.seconds > _BROAD_SHARE * scene.seconds}
    is_louder = any(fault.kind == "louder" for fault in faults)
    if plan.engine == "bleed" or not (broad or is_louder) or request.turns is not None:
        return None
    if allows_one_per_channel(trials):
        if plan.has_close_microphones or scene.crosstalk.isolation_db > STAGE_DB[0]:
            return Plan("fallback", "bleed", "one track for each microphone", {})
        if is_louder or (plan.engine == "fixed" and plan.route == "fallback"):
            return Plan("fallback", "microphones", "the microphones themselves", {})
    can_demix = request.count is None or 1 < request.count <= scene.channels
    is_new = plan.engine != "fixed" or plan.settings["sources"] != request.count
    if "music" in broad and can_demix and is_new:
        reason = "fixed filters that keep all sound"
        return Plan("fallback", "fixed", reason, {"sources": request.count})
    return None
