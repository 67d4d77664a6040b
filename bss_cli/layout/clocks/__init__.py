"""Puts the channels on one timeline, despite late starts, wrong speeds and dropped samples."""
