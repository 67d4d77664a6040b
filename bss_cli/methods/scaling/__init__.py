"""Scaling methods, which resolve ICA's ambiguity in the gain of each output in each bin."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.plugins import Registry
from bss_cli.core.settings import Method
from bss_cli.methods.scaling import minimal_distortion, speech_shaped


@dataclass(frozen=True)
class Scaling(Method):
    """A scaling method. `run` scales each bin's matrix; `equalize` shapes the final filters."""

    run: Callable[[Mixture, Array, list[int]], Array]
    equalize: Callable[[Array, Array, int, int, Any], Array] | None = None


METHODS = Registry(
    None,
    Scaling(minimal_distortion.Settings, minimal_distortion.project_back),
    Scaling(speech_shaped.Settings, minimal_distortion.project_back, speech_shaped.equalize),
)
