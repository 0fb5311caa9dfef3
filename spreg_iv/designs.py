"""Ready-made weights, and the five papers' designs, for `simulate` and `monte_carlo`."""

from spreg_iv.simulation.layouts import circle, groups, lattice, random_map, random_polygons
from spreg_iv.simulation.papers import (
    gupta,
    jin_lee_2015,
    jin_lee_2018,
    phillips_liu_evans,
    shen_xia,
)

__all__ = [
    "circle",
    "groups",
    "gupta",
    "jin_lee_2015",
    "jin_lee_2018",
    "lattice",
    "phillips_liu_evans",
    "random_map",
    "random_polygons",
    "shen_xia",
]
