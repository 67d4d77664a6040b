"""Diarization: finds source positions, detects speech at each, and groups them into people."""
