"""Turns a recipe's YAML text into a validated, frozen `Recipe`.

This module imports nothing, so that listing the bundled recipes stays quick.
"""
