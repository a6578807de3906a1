"""Ports, protocols and faults: what all instruments share."""
