"""The covariance of the parameters, when the scatter need not be the same at every point.

Noise in the voltage shows where the curve is steep, and noise in proportion to the current where
it is flat. Under a dark curve's weights, constant noise shows where the current is small. Each
makes the textbook covariance wrong. So a few such laws of scatter are weighed by restricted
likelihood, and if any beats even scatter, the covariance is a sandwich around their average.
"""

import math

from fitting import flags
from fitting.kernels.elementary import clamp, exp, larger, log
from fitting.kernels.jit import lean, vectorised
from fitting.kernels.linear import dot, factorise, multiply_rows, substitute
from fitting.kernels.workspace import (
    CURRENT,
    INFLUENCE,
    JACOBIAN,
    LAW,
    PRECISION,
    RESIDUAL,
    SLOPE,
    VARIANCE,
    WEIGHT,
)
from fitting.layout import SERIES, Floats, Record

# A law is  variance ∝ floor + (weight × slope, current or 1, as a share of its typical size)².
# The first is even scatter, and each family runs from mild to extreme.
_FLOORS = (1e30, 0.2, 0.05, 0.0125, 0.003, 5e-4, 0.1, 1e-3, 1.0, 0.1, 1e-2, 1e-4, 1e-7, 1e-12)
_FIRST_BY_CURRENT = 6
_FIRST_FOR_DARK = 8
# Once a law's log likelihood is this far below the best, the rest of its family is passed over.
_HOPELESS = 1.5
# A law must lead even scatter by this log likelihood: on few points they all tie.
_LEAD = 0.1
# Before the residuals are seen, even scatter is this much likelier than any one other law.
_EVEN_ODDS = 2.0
_FEWEST_DEGREES = 8
_FEWEST_DARK_DEGREES = 4
# Cauchy's weights shrink Gaussian residuals, and so hide this much of the variance.
_CAUCHY_SHRINKAGE = 1.25
# A trace of damping makes the inverse of a singular matrix merely huge.
_RIDGE = 1.0 + 1e-14


@lean
def _invert(state: Record) -> None:
    system, size = state.system, state.size
    for slot in range(size):
        for column in range(size):
            system.matrix[slot, column] = state.here.hessian[slot, column]
        system.matrix[slot, slot] *= _RIDGE
    factorise(system, size)
    for slot in range(size):
        for column in range(size):
            system.direction[column] = 1.0 if column == slot else 0.0
        substitute(system, size)
        for column in range(size):
            state.covariance[slot, column] = system.direction[column]


@vectorised
def _set_law(state: Record, work: Floats, law: int, magnified: bool) -> float:
    """Each point's relative variance, and its inverse. Returns the sum of their logarithms.

    An implicit residual is `magnified` by 1 + Rs dI/dV, whatever the law.
    """
    count, series, by_current = state.padded, state.here.values[SERIES], law >= _FIRST_BY_CURRENT
    total = 1e-300
    for k in range(count):
        slope = work[SLOPE, k] / (1.0 + series * work[SLOPE, k])
        source = work[CURRENT, k] if by_current else slope
        size = work[WEIGHT, k] * (source if law < _FIRST_FOR_DARK else 1.0)
        work[LAW, k] = size * size
        total += size * size
    per_typical = state.points / total * (1.0 if by_current else 0.1)
    floor, magnifier = _FLOORS[law], series if magnified else 0.0
    logarithms = 0.0
    for k in range(count):
        stiffness = 1.0 + magnifier * work[SLOPE, k]
        variance = (1.0 + work[LAW, k] * per_typical / floor) * stiffness * stiffness
        work[LAW, k], work[PRECISION, k] = variance, 1.0 / variance
        logarithms += log(variance) if k < state.points else 0.0
    return logarithms


@lean
def _refit(state: Record, work: Floats) -> tuple[float, float]:
    """The sum of squares after a linear refit under the law, and that fit's log determinant."""
    system, size, products = state.system, state.size, state.products
    multiply_rows(work, JACOBIAN + size, PRECISION, state.padded, products)
    for slot in range(size):
        system.direction[slot] = products[JACOBIAN + slot, RESIDUAL]
        for column in range(slot + 1):
            system.matrix[slot, column] = products[JACOBIAN + slot, JACOBIAN + column]
        system.matrix[slot, slot] *= 1.0 + 1e-12
    factorise(system, size)
    substitute(system, size)
    squares, determinant = products[RESIDUAL, RESIDUAL], 1.0
    for slot in range(size):
        squares -= products[JACOBIAN + slot, RESIDUAL] * system.direction[slot]
        if system.inverse_pivot[slot] > 0.0:
            determinant /= system.inverse_pivot[slot] * state.here.hessian[slot, slot]
    return larger(squares, 1e-300), log(determinant)


@vectorised
def _blend(work: Floats, count: int, old: float, new: float) -> None:
    for k in range(count):
        work[VARIANCE, k] = (old * work[VARIANCE, k] if old > 0.0 else 0.0) + new * work[LAW, k]


@lean
def _estimate_variances(
    state: Record, work: Floats, freedom: int, magnified: bool, dark: bool
) -> bool:
    """Average the laws' variances by their likelihood. True if an uneven law is likeliest."""
    even = even_scale = total = 0.0
    peak, hopeless = -math.inf, False
    laws = _FIRST_FOR_DARK if freedom >= _FEWEST_DEGREES else 1
    for law in range(len(_FLOORS) if dark and freedom >= _FEWEST_DARK_DEGREES else laws):
        if law == _FIRST_BY_CURRENT:
            hopeless = peak > even + 2.0 * _HOPELESS
        if hopeless and not dark:
            continue
        logarithms = _set_law(state, work, law, magnified)
        squares, log_determinant = _refit(state, work)
        likelihood = -0.5 * (logarithms + log_determinant + freedom * log(squares))
        if law == 0:
            even, even_scale = likelihood, squares / freedom
        # Likelihoods are kept relative to the highest so far, which cannot overflow.
        old = total * exp(peak - larger(peak, likelihood))
        peak = larger(peak, likelihood)
        new = exp(likelihood - peak) * (_EVEN_ODDS if law == 0 else 1.0)
        total = old + new
        _blend(work, state.padded, old / total, new / total * squares / freedom)
        hopeless = likelihood < peak - _HOPELESS
    if peak > even + _LEAD:
        return True
    if magnified:
        _set_law(state, work, 0, magnified)
        _blend(work, state.padded, 0.0, even_scale)
    return False


@vectorised
def _sandwich(state: Record, work: Floats, row: Record, uneven: bool) -> None:
    """Carry each point's variance through the fit, into the covariance.

    Where the law was estimated, a parameter that rests on few points gets few degrees of freedom,
    by Satterthwaite's rule.
    """
    count, size = state.padded, state.size
    for k in range(count):
        work[VARIANCE, k] = math.sqrt(work[VARIANCE, k])
    for slot in range(size):
        influence, squares, fourths = work[INFLUENCE + slot], 0.0, 1e-300
        for k in range(count):
            influence[k] = 0.0
        for column in range(size):
            factor, derivative = state.covariance[slot, column], work[JACOBIAN + column]
            for k in range(count):
                influence[k] += factor * derivative[k] * work[VARIANCE, k]
        for k in range(count):
            square = influence[k] * influence[k]
            squares += square
            fourths += square * square
        if uneven:
            effective = 4.0 * squares * squares / fourths
            row.degrees_of_freedom[slot] = clamp(effective, 3.0, row.degrees_of_freedom[slot])
    for slot in range(size):
        for column in range(slot + 1):
            product = dot(work, INFLUENCE + slot, INFLUENCE + column, count)
            state.covariance[slot, column] = state.covariance[column, slot] = product


@lean
def set_covariance(
    state: Record, work: Floats, row: Record, settings: Record, freedom: int
) -> float:
    """Set `state.covariance` up to the factor that is returned, and the degrees of freedom."""
    for slot in range(state.size):
        row.degrees_of_freedom[slot] = freedom
    magnified = state.implicit and not settings.weighted
    dark = row.flags & flags.DARK != 0
    uneven = not settings.weighted and _estimate_variances(state, work, freedom, magnified, dark)
    _invert(state)
    factor = _CAUCHY_SHRINKAGE if settings.robust else 1.0
    if uneven or magnified:
        _sandwich(state, work, row, uneven)
        return factor
    return float(factor * state.here.cost / freedom)
