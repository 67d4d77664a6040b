"""Stages that improve an aligned separation."""
