"""Choosing how to separate a recording, with the trial separations that the choice needs."""
