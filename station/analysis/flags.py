"""What each flag of an analysis means, in plain words."""

DISAGREEMENT_PERCENT = 3.0

FLAGS = {
    "translated": "The curve was not measured at these conditions but translated to them.",
    "voc_not_reached": "The translated curve ends above zero current: its Voc was not measured.",
    "long_extrapolation": "The result is far from the measured conditions, so it is less certain.",
    "coefficients_assumed": "A typical value stands in for a coefficient that is not known.",
    "below_expected": "The power is more than 5 % below the datasheet's at these conditions.",
    "above_expected": "The power is more than 5 % above the datasheet's at these conditions.",
    "narrow_irradiance": "The irradiance varies too little to tell how the device depends on it.",
    "narrow_temperature": "The temperature varies too little, or only along with the irradiance, "
    "to tell how the device depends on it.",
    "conditions_disagree": "The curves stray by over 3 % from any one dependence on the "
    "conditions. A sensor may not see what the device does, or the device changed.",
    "thinned": "An even sample of the usable curves stands for them all.",
    "under_a_year": "Less than a year cannot tell a trend from a season, so intervals are widened.",
}
