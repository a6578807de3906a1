"""The numba kernels. Importing any module here imports numba."""
