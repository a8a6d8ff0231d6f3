"""Fill the compile cache, for images and clusters: ``python -m root_increments``."""

import time

from ._compilation._warm_up import compile_everything

if __name__ == "__main__":
    start = time.monotonic()
    compile_everything()
    print(f"root_increments: the compile cache is full ({time.monotonic() - start:.0f} s)")
