"""What is rejected before H(x), whatever the configuration says."""

import numpy as np

from coupledda.base.errors import InputError
from coupledda.localization.geometry import Geometry, Sphere
from coupledda.observations.stream import Stream
from coupledda.observations.window import Window


def screen(stream: Stream, window: Window | None, geometry: Geometry) -> Stream:
    """Reject observations that lack a value, a position or a time, or that lie outside the window.

    A stream without any times is taken to be valid at the analysis time.
    """
    stream = stream.reject(~np.isfinite(stream.value), "missing_value")
    stream = stream.reject(~(np.isfinite(stream.x) & np.isfinite(stream.y)), "missing_position")
    if isinstance(geometry, Sphere):
        _check_angles(stream)
    if window is not None and stream.time is not None:
        missing, inside = np.isnat(stream.time), window.contains(stream.time)
        stream = stream.reject(missing, "missing_time").reject(~inside, "outside_window")
    return stream


def _check_angles(stream: Stream) -> None:
    # Longitudes beyond one turn are real: tripolar ocean grids run from -300 or up to 440.
    for word, angles, limit in (("latitude", stream.y, 90), ("longitude", stream.x, 720)):
        wrong = np.flatnonzero(stream.accepted & (np.abs(angles) > limit))
        if len(wrong):
            raise InputError(
                f'observation {wrong[0] + 1} of "{stream.name}" has {word} {angles[wrong[0]]:g}, outside '
                f"[-{limit}, {limit}] ({len(wrong)} in all). Give positions in degrees, and check that "
                "longitude and latitude are not swapped."
            )
