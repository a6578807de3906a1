"""Diode models, fits and key points: arrays in, numbers out."""
