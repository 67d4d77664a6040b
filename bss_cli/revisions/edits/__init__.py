"""The operations on a result's people, turns and words, and the readers of edited files."""
