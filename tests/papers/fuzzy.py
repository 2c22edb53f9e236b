"""The fuzzy inference of Wang et al., in scikit-fuzzy."""

import numpy as np
import skfuzzy

TERMS = ["NB", "NM", "NS", "ZO", "PS", "PM", "PB"]
# Table 1: dKp, dKi and dKd side by side.
_TABLE = """
    PB PB PM PM PS ZO ZO    NB NB NM NM NS ZO ZO    PS NS NB NB NB NM PS
    PB PB PM PS PS ZO NS    NB NB NM NS NS ZO ZO    PS NS NB NM NM NS ZO
    PM PM PM PS ZO NS NS    NB NM NS NS ZO PS PS    ZO NS NM NM NS NS ZO
    PM PM PS ZO NS NM NM    NM NM NS ZO PS PM PM    ZO NS NS NS NS NS ZO
    PS PS ZO NS NS NM NM    NM NS ZO PS PS PM PB    ZO ZO ZO ZO ZO ZO ZO
    PS ZO NS NM NM NM NB    ZO ZO PS PS PM PB PB    PB NS PS PS PS PS PB
    ZO ZO NM NM NM NB NB    ZO ZO PS PM PM PB PB    PB PM PM PM PS PS PB
"""
RULES = np.reshape([TERMS.index(term) - 3 for term in _TABLE.split()], (7, 3, 7)).swapaxes(0, 1)
UNIVERSE = np.linspace(-3, 3, 601)
SETS = np.array([skfuzzy.trimf(UNIVERSE, [centre - 1, centre, centre + 1]) for centre in range(-3, 4)])


def mamdani(error: float, change: float, rules: np.ndarray = RULES) -> np.ndarray:
    """dKp, dKi and dKd."""
    rows, columns = (
        [skfuzzy.interp_membership(UNIVERSE, term, np.clip(value, -3, 3)) for term in SETS]
        for value in (error, change)
    )
    strengths = np.minimum.outer(rows, columns)[..., None]
    shapes = [np.minimum(strengths, SETS[table + 3]).max(axis=(0, 1)) for table in rules]
    return np.array([skfuzzy.defuzz(UNIVERSE, shape, "centroid") for shape in shapes]) * [0.1, 1, 1]
