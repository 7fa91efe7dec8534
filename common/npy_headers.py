"""What a .npy file declares, to be checked before NumPy allocates that much."""

import math
from typing import IO

import numpy as np


def declared_array(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type. Raises ValueError unless a file of that size can hold them."""
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    read_header = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if min(shape, default=0) < 0 or (
        not dtype.hasobject and math.prod(shape) * dtype.itemsize > size
    ):
        raise ValueError(f"it declares the shape {shape}, but has only {size:,} bytes")
    return shape, dtype
