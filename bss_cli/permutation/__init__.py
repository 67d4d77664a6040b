"""Permutation methods: separated bins -> the order of every bin's outputs."""

from bss_cli.dsp import Array
from bss_cli.permutation import (
    anchor,
    clustering,
    continuity,
    cumulative,
    doa,
    doa_correlation,
    neighbors,
    none,
    oracle,
    segments,
)
from bss_cli.permutation.bins import SeparatedBins
from bss_cli.settings import Method, registry

METHODS: dict[str, Method[SeparatedBins, Array]] = registry(
    Method(clustering.Settings, clustering.align),
    Method(doa.Settings, doa.align, needs_array=True),
    Method(neighbors.Settings, neighbors.align),
    Method(cumulative.Settings, cumulative.align),
    Method(doa_correlation.Settings, doa_correlation.align, needs_array=True),
    Method(continuity.Settings, continuity.align),
    Method(segments.Settings, segments.align),
    Method(anchor.Settings, anchor.align),
    Method(oracle.Settings, oracle.align, needs_images=True),
    Method(none.Settings, none.align),
)
