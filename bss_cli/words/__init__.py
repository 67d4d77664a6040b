"""Who said what: Whisper on each person's turns. Only this package uses a trained model."""

DEFAULT_MODEL = "openai/whisper-small"
