"""The Ornstein-Uhlenbeck process, as the engine sees it."""

from functools import partial
from typing import ClassVar

import numpy as np

from .._scales._problem import Scales
from .._types import Floats, Ints
from ._driven import Driven
from ._model import DynamicsFactory, Model, Typical, on_first_path, size_of_drift
from ._motion import norm
from ._rates import mean_curve, variance_curve
from ._reverting import MeanReverting


class RevertingModel(Model):
    argument_names: ClassVar = {"theta": "theta", "mean": "mean"}

    @property
    def allows_plane_steps(self) -> bool:
        return not self.functions and bool(self.parameters["theta"].min() >= 0)

    @property
    def reversion(self) -> Floats:
        return self.parameters["theta"][0]

    def forcing(self, t: Floats, path_index: Ints) -> Floats:
        return self.constant("theta", path_index) * self.total("mean", t, path_index)

    def dynamics(self, scales: Scales, bounces: bool) -> DynamicsFactory:
        if not self.functions:
            return partial(MeanReverting, bounces)
        mean, sigma = self.functions.get("mean"), self.functions.get("sigma")
        means = mean_curve(mean, scales, np.abs(self.parameters["theta"]).max()) if mean else None
        return partial(Driven, means, variance_curve(sigma, scales) if sigma else None)

    def sizes(self, x: Floats) -> tuple[Typical, Typical]:
        p, mean, noise = self.parameters, self.functions.get("mean"), self.size_of_noise()
        if mean:
            return noise, lambda t: np.abs(p["theta"]).mean() * norm(on_first_path(mean, t) - x)
        return noise, size_of_drift(p["theta"] * (p["mean"] - x))
