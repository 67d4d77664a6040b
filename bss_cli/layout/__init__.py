"""Work before learning: a survey, the usable channels, and the excerpt to learn from."""
