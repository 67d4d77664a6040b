"""Separating a stream as it arrives."""
