"""Limits on input. Each is well above real use, and is checked before anything is allocated."""

CHANNELS = 64
SOURCES = 16
SPATIAL_CHANNELS = 16
"""The channel limit for spatial models, source counting and dereverberation, whose cost is cubic in
the number of channels."""
BLEED_CHANNELS = 32
RATE = 768_000
FRAME = 1 << 18
"""The longest STFT frame in samples, including any zero padding."""
TAPS = 2 * FRAME
ITERATIONS = 10_000
RECIPE_BYTES = 64 * 1024
RECIPE_DEPTH = 8
RECIPE_VALUES = 2_000
TURNS_BYTES = 16 << 20
SHEET_BYTES = 64 << 20
SHORTEST_SECONDS = 0.5
GAP_SECONDS = 3600
"""The longest jump in a container's timestamps that is filled with silence."""
GAP_RATIO = 100
"""When timestamp gaps are filled with silence, the silence may total at most this many times the
duration of the real audio. Up to ten minutes of silence is always allowed."""
