"""A process in a domain, and the number of paths on which their parameters agree."""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from .._callbacks._callback import Callback
from .._callbacks._per_path import agreed_count, per_path_lengths
from .._domain._base import Build, Domain, build_region
from .._geometry._conditions import NEUMANN, reflects
from .._geometry._regions import Face
from .._lanes._paths import Parameters
from .._medium._medium import Medium
from .._process._diffusion import Diffusion
from .._process._processes import Brownian, Process


class Setting:
    """With `backwards`, the walk's time is minus the user's.

    With `all_reflect`, the faces that would absorb reflect instead.
    """

    def __init__(
        self,
        domain: Domain,
        process: Process | Medium | None,
        t0: float,
        backwards: bool = False,
        flux: float | Callback = 0.0,
        all_reflect: bool = False,
    ) -> None:
        self.domain, self.build, self.flux = domain, Build(t0, backwards), flux
        self.region, self.dim = build_region(domain, self.build), self.build.dim
        if all_reflect:
            self.region = self.region.mapped(partial(_reflecting, self.build.faces))
        if flux and not self.region.part(reflects).members:
            raise ValueError(
                "flux applies to reflecting faces, and the domain has none; see Reflecting"
            )
        process = Brownian() if process is None else process
        if not isinstance(process, Process | Medium):
            raise TypeError(
                "process must be a Brownian, GeometricBrownian, OrnsteinUhlenbeck, Diffusion or "
                f"Medium instance; got {process!r:.60}"
            )
        self.process, self.model = process, process._model(self.dim, t0)
        self.walls_vary, self._has_per_path = bool(self.build.lengths), False
        self._lengths = self.build.lengths | (self.model.lengths if self.model else {})
        functions = process._functions if isinstance(process, Diffusion) else vars(process)
        self.note({"flux": flux, **functions})

    def note(self, functions: Mapping[str, object]) -> None:
        """Take in the lengths of those that are a `PerPath`."""
        self._lengths |= (lengths := per_path_lengths(functions))
        self._has_per_path |= bool(lengths)

    def path_count(self, n_paths: int | None = None, **lengths: int) -> int | None:
        return agreed_count(lengths | self._lengths, n_paths)

    @cached_property
    def parameters(self) -> Parameters:
        parameters = self.model.parameters if self.model else {}
        if not (self.walls_vary or self._has_per_path):
            return parameters
        return parameters | {"path_index": np.arange(float(self.path_count() or 1))}

    @property
    def wall_sets(self) -> int:
        """How many paths have walls of their own. Starts are checked for each of them in turn."""
        return self.path_count() or 1 if self.walls_vary else 1


def _reflecting(count: int, face: Face) -> Face:
    chosen = np.zeros(count, bool)
    chosen[face.conditions.get(None, [])] = True
    return face.with_condition(NEUMANN, chosen)
