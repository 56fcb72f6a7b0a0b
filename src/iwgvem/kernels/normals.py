"""Normal draws by Box and Muller's transform, sixteen pairs at a time."""

import numpy as np

from iwgvem.kernels import lanes
from iwgvem.kernels.compiler import kernel
from iwgvem.kernels.lanes import WIDTH32, load, store


@kernel
def to_normals(values: np.ndarray) -> None:
    """Turn float32 uniforms on [0, 1), of shape (n, 2, 16), into independent standard normals in place."""
    for pair in range(values.size // (2 * WIDTH32)):
        radius = lanes.sqrt(-2.0 * lanes.log(1.0 - load(values, 2 * pair)))
        # The series are short on a quarter turn either way, so they take half of the angle.
        half = np.pi * (load(values, 2 * pair + 1) - 0.5)
        sine, cosine = lanes.sin(half), lanes.cos(half)
        store(values, 2 * pair, radius * (cosine * cosine - sine * sine))
        store(values, 2 * pair + 1, 2.0 * radius * sine * cosine)
