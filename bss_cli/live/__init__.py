"""Separates a live audio stream as it arrives."""
