"""A 72-cell module whose curves come from pvlib alone."""

import itertools

import numpy as np
from pvlib import pvsystem

from fitting.conditions.curve_set import CurveSet

MODULE = {
    "alpha_sc": 0.004,
    "a_ref": 1.868,
    "I_L_ref": 8.0,
    "I_o_ref": 5e-10,
    "R_sh_ref": 400.0,
    "R_s": 0.3,
}
GRID = list(itertools.product((200, 400, 600, 800, 1000, 1100), (15, 25, 50, 75)))


def key_points(irradiance=1000.0, temperature_c=25.0, desoto=MODULE):
    return pvsystem.singlediode(*pvsystem.calcparams_desoto(irradiance, temperature_c, **desoto))


def curve(irradiance, temperature_c, desoto=MODULE, points=100):
    parameters = pvsystem.calcparams_desoto(irradiance, temperature_c, **desoto)
    voltage = np.linspace(0, pvsystem.v_from_i(0.0, *parameters), points)
    return voltage, pvsystem.i_from_v(voltage, *parameters)


def curve_set(conditions=GRID, desoto=MODULE):
    voltages, currents = zip(*(curve(*each, desoto) for each in conditions), strict=True)
    return CurveSet.of(voltages, currents, *np.transpose(conditions))


def slope(name, desoto=MODULE):
    """A key point's change per kelvin at STC."""
    return (key_points(1000, 26, desoto)[name] - key_points(1000, 24, desoto)[name]) / 2


STC = key_points()
