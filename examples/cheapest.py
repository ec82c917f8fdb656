"""An oracle for `robustbench solve --oracle`: choose the three cheapest rows."""

import numpy as np


def three(cost: np.ndarray) -> np.ndarray:
    x = np.zeros(len(cost))
    x[np.argsort(cost)[:3]] = 1
    return x
