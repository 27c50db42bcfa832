"""Weights by which an amount is shared, where some may be unlimited."""

import numpy as np

from gridils.arrays import Floats


def finite_weights(weight: Floats) -> Floats:
    """If any are infinite, those share equally and the others get nothing."""
    unlimited = np.isinf(weight)
    return unlimited * 1.0 if unlimited.any() else weight
