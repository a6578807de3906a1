"""The optimisers on Arandian's ten functions."""

import numpy as np
import pytest
from scipy.optimize import rosen

from fitting.optimisers.driver import Target, minimise
from tests.fitting.optimisers import functions

every_function = pytest.mark.parametrize("number", functions.REACH)


def value_at(number, x):
    whole = functions.target(number, len(x))
    point = Target(address=whole.address, data=whole.data, low=x, high=x)
    return minimise("de", point, seed=0, population=4, evaluations=1).value


@every_function
def test_each_function_has_its_published_minimum(number):
    x = np.full(30, functions.OPTIMUM[number])
    assert value_at(number, x) == pytest.approx(functions.minimum(number, 30), rel=1e-8, abs=1e-14)
    assert value_at(number, x + 0.01) > value_at(number, x)


def test_the_functions_away_from_their_minima():
    x = np.array([1.0, -2.0, 3.0])
    expected = {1: 14, 2: 12, 3: 6, 4: 3, 5: rosen(x), 7: 14, 8: 20 - 20 * np.exp(-0.2 * 2.160247)}
    assert {number: value_at(number, x) for number in expected} == pytest.approx(expected)


@every_function
@pytest.mark.parametrize("name", ["mpa", "sfs", "de", "deim"])
def test_the_best_of_five_runs_finds_the_minimum_in_four_dimensions(name, number):
    target = functions.target(number, 4)
    runs = [minimise(name, target, seed=s, population=40, evaluations=60_000) for s in range(5)]
    # Differential evolution ends in one of the ripples next to Griewank's minimum.
    slack = 0.05 if number == 9 and name in ("de", "deim") else 1e-3
    assert min(run.value for run in runs) == pytest.approx(functions.minimum(number, 4), abs=slack)


@pytest.mark.parametrize("number", [1, 2, 3, 4, 7, 8, 9])
@pytest.mark.parametrize(("name", "population"), [("itsa", 40), ("tsa", 80)])
def test_tunicates_find_a_minimum_at_the_origin_in_thirty_dimensions(name, population, number):
    target = functions.target(number, 30)
    assert minimise(name, target, seed=0, population=population, iterations=1000).value < 1e-14


def mean_of_three(name, population, number):
    target, effort = functions.target(number, 30), {"population": population, "iterations": 1000}
    return np.mean([minimise(name, target, seed=seed, **effort).value for seed in range(3)])


@pytest.mark.parametrize("number", [6, 10])
def test_away_from_the_origin_the_improved_swarm_beats_its_parent(number):
    assert mean_of_three("itsa", 40, number) < mean_of_three("tsa", 80, number)


def test_the_plain_swarm_stalls_in_rosenbrocks_valley_where_the_paper_says():
    assert mean_of_three("tsa", 80, 5) == pytest.approx(28.4422, abs=0.7616)
