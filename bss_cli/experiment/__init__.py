"""Experiments: several conditions, each run on every recording of a data set."""
