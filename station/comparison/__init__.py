"""Comparisons of methods over sweeps: running them, and their tables and plots."""
