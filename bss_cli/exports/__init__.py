"""Exports of a result for other programs and for people, and writing the result folder."""
