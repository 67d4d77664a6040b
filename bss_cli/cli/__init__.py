"""The command line: the only package that knows Typer and Rich, or prints.

A command's module imports the rest of the product inside its function, so that `--help` and shell
completion never wait for NumPy.
"""
