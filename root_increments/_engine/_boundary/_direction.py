"""Warning of a wall whose normal and conormal differ, where the user has chosen neither."""

import warnings

import numpy as np

from ..._callbacks._per_path import FIRST_PATH
from ..._geometry._groups import Group
from ..._process._model import Model
from ..._scales._problem import Scales
from ..._types import Floats

# A face's normals are sampled from this many points round the start, at all distances.
_POINTS = 64
# The two directions differ if the sine of their angle exceeds this.
_DIFFERENT = 1e-6


def warn_if_direction_matters(model: Model, region: Group, scales: Scales, start: Floats) -> None:
    faces = [f for f in region.faces() if any(c and c.is_direction_unsaid for c in f.conditions)]
    if not faces or model.has_round_noise:
        return
    p, offsets = model.parameters, np.random.default_rng(0).normal(size=(len(start), _POINTS))
    points = start + scales.extent * offsets * np.geomspace(0.1, 30, _POINTS)
    noise = np.diag(p["scale"][:, 0]) if model.has_independent_axes else p["matrix"][..., 0]
    for face in faces:
        unsaid = face.subset(lambda c: c is not None and c.is_direction_unsaid) or face
        normal = unsaid.nearest(np.array([scales.t0]), points, True, True, FIRST_PATH)
        # From inside, the nearest point is seldom a corner, whose normal means nothing.
        normals = normal.normal if face.is_flat else normal.normal[:, normal.gap > 0]
        conormal = noise @ noise.T @ normals
        aside = conormal - normals * (conormal * normals).sum(axis=0)
        if (np.linalg.norm(aside, axis=0) > _DIFFERENT * np.linalg.norm(conormal, axis=0)).any():
            warnings.warn(
                "this noise is stronger in some directions, so it matters how a Reflecting face "
                'sends paths back: give along="conormal" for a wall that no flux crosses, which '
                'keeps a uniform cloud uniform, or along="normal" to keep the default',
                stacklevel=5,
            )
            return
