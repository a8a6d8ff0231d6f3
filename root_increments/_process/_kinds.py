"""Processes that between them use every pass of this folder, for filling the compile cache."""

import numpy as np

from ._processes import Brownian, GeometricBrownian, OrnsteinUhlenbeck, Process


def one_of_each_kind() -> list[Process]:
    return [
        Brownian(),
        Brownian(np.sin, np.exp),
        OrnsteinUhlenbeck(1, 0, 1),
        OrnsteinUhlenbeck(-1, np.sin, 1),
        OrnsteinUhlenbeck(1, 0, np.exp),
        GeometricBrownian(0, 1),
        GeometricBrownian(1, np.exp),
    ]
