"""The Python API. `bss_cli` itself lists the public names."""
