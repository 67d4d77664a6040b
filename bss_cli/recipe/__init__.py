"""Recipes: YAML text -> a validated, frozen `Recipe`.

This module imports nothing, so that listing the bundled recipes stays quick.
"""
