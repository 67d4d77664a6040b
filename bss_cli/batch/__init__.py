"""Inputs -> jobs -> an Executor -> result folders."""
