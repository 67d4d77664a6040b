"""Applying repairs to a recording. `layout` finds what needs repair."""
