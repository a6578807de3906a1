"""Source-measure units and electronic loads."""
