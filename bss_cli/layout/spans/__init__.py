"""Finds the stretches that are not part of the conversation."""
