"""The published methods applied to I-V curves: objectives, bounds, statistics and comparison.

No module here imports numba until something is computed.
"""

from fitting.papers.comparison import Comparison, compare
from fitting.papers.curve_fit import fit_curve
from fitting.papers.methods import METHODS, check_options
from fitting.papers.objective import Objective
from fitting.papers.presets import PRESETS
from fitting.papers.statistics import Statistics, fit_statistics, rmse_spread

__all__ = [
    "METHODS",
    "PRESETS",
    "Comparison",
    "Objective",
    "Statistics",
    "check_options",
    "compare",
    "fit_curve",
    "fit_statistics",
    "rmse_spread",
]
