"""Scaling methods: filters whose outputs are images at the reference microphone -> final ones."""

from bss_cli.dsp import Array
from bss_cli.scaling import minimal_distortion, speech_shaped
from bss_cli.scaling.minimal_distortion import Images
from bss_cli.settings import Method, registry

METHODS: dict[str, Method[Images, Array]] = registry(
    Method(minimal_distortion.Settings, minimal_distortion.scale),
    Method(speech_shaped.Settings, speech_shaped.scale),
)
