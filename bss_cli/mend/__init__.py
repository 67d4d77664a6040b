"""Applies repairs and preprocessing steps to audio. `layout` finds out which are needed."""
