"""Rebuild the shipped barriers: ``python -m root_increments._barrier``."""

import numpy as np

from ._radial import SHIPPED_FILE, shipped_key, solve_with_error

SHIPPED = [(float(dim), dim) for dim in range(1, 11)] + [(2.0**k, 1) for k in range(1, 9)]
SHIPPED += [(dim * 4.0**k, dim) for dim in (2, 3) for k in range(1, 5)]

if __name__ == "__main__":
    arrays = {
        f"{shipped_key(alpha, dim)},{name}": value
        for alpha, dim in SHIPPED
        for name, value in vars(solve_with_error(alpha, dim)).items()
    }
    np.savez_compressed(SHIPPED_FILE, **arrays)
    print(f"wrote {len(SHIPPED)} barriers to {SHIPPED_FILE}")
