"""Result folders and all that they hold: reports, filters, models, exports and pages."""

MODEL_NAME, MODEL_HEADER = "model.npz", "bss_model"
"""The file of a model, and the array in it that tells it from any other NumPy archive."""

FORMAT_VERSION = 2
"""The highest that is read. Only a result that the first format cannot hold is written in it."""
FIXED_FORMAT_VERSION = 1
"""Of filters.wav, and of a report without repairs or moved sources beside one."""

MIXES = {"mix", "mp3", "reaper"}
"""The exports that follow the recipe's `mixdown`."""
