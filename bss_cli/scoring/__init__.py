"""Scoring stored results, ours or another tool's, against references."""
