"""The station: rig, acquisition, archive, files and analysis."""
