"""Turns inputs into jobs, and runs the jobs to write their result folders."""
