"""Compiling, storing and loading kernels. The rest of the package needs only `compiled`."""
