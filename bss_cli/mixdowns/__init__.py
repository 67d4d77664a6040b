"""Mixes separated tracks down to a finished programme, with levelling, music and mastering."""
