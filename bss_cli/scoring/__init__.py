"""Scoring stored results from bss or other tools against references."""
