"""Mixtures with known sources, and the rooms that they are mixed in."""
