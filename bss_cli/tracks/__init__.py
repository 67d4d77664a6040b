"""Rendering a fitted separator, auditing its tracks, and ordering and naming them."""
