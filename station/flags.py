"""What each flag means, in plain words."""

import fitting
from station.analysis.flags import FLAGS as ANALYSIS_FLAGS

ACQUISITION_FLAGS = {
    "aborted": "The sweep ended early, so only part of the curve was measured.",
    "compliance": "Some points hit the current limit. They are kept out of the figures.",
    "overflow": "Some readings were out of range. They are kept out of the figures.",
    "irradiance_changed": "The light changed a little during the sweep.",
    "irradiance_unsteady": "The light changed too much during the sweep to trust its shape.",
    "irradiance_missing": "No irradiance sensor gave a fresh reading.",
    "temperature_missing": "No temperature sensor gave a fresh reading.",
    "voc_mismatch": "The end of the curve misses the open-circuit voltage measured just before.",
}
KNOWN_FLAGS = {**ACQUISITION_FLAGS, **fitting.FLAGS, **ANALYSIS_FLAGS}


def flag_meaning(flag: str) -> str:
    return KNOWN_FLAGS.get(flag, flag)
