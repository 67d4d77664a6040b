"""The command line: the only package that imports Typer and Rich, or prints.

Each command imports the rest of bss inside its function, so that `--help` and shell completion
never wait for NumPy.
"""
