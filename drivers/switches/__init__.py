"""Switches that connect one device at a time to the source."""
