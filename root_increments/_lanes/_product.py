"""A matrix times a vector in each lane."""

from .._compilation._vectorise import each
from .._types import Floats
from ._program import lane_pass


@lane_pass
def multiply(n: int, matrix: Floats, transposed: bool, vector: Floats, product: Floats) -> None:
    """product = matrix @ vector, or matrix' @ vector.

    `matrix` is (d, m, k), with k = 1 if all lanes share it. Its zeros are then skipped.
    """
    for i in range(len(product)):
        for k in each(n):
            product[i, k] = 0.0
        for j in range(len(vector)):
            entry = matrix[j, i] if transposed else matrix[i, j]
            if entry.size == 1:
                shared = entry[0]
                for k in each(n if shared else 0):
                    product[i, k] += shared * vector[j, k]
            else:
                for k in each(n):
                    product[i, k] += entry[k] * vector[j, k]
