"""Removes bleed (crosstalk) between close microphones, each of which has its own source."""
