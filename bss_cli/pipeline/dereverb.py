"""`--dereverb`: filters in front of any separator, which then learns from the drier sound."""

from dataclasses import replace
from typing import Any

import numpy as np

from bss_cli.pipeline.clock import stage
from bss_cli.pipeline.prepare import Prepared
from bss_cli.pipeline.scene import spatial_excerpt
from bss_cli.preparation.channels import require_channels
from bss_cli.preparation.dereverberation import learn_dereverberation
from bss_cli.separators import outputs
from bss_cli.separators.filters import Filters


def dereverberate(
    prepared: Prepared, learn_seconds: float
) -> tuple[Prepared, Filters | None, dict[str, Any]]:
    """The drier recording, the filters that give it (None if it is dry), and the evidence."""
    require_channels(prepared.channels, 2)
    recording, used = prepared.recording, prepared.channels.used
    excerpt = spatial_excerpt(prepared, learn_seconds)
    with stage("dereverb"):
        learned, predictability = learn_dereverberation(excerpt.audio, excerpt.rate)
    evidence = {"applied": learned is not None, "predictability": round(predictability, 3)}
    if learned is None:
        return prepared, None, evidence
    taps = np.zeros((recording.channels, recording.channels, learned.shape[2]), np.float32)
    taps[np.ix_(used, used)] = (
        learned * np.outer(excerpt.deviations, 1 / excerpt.deviations)[..., None]
    )
    front = Filters(taps, recording.rate)
    means = taps.sum(axis=2, dtype=float) @ prepared.survey.means
    survey = replace(prepared.survey, means=means)
    return replace(prepared, recording=outputs(front, recording), survey=survey), front, evidence
