"""The horizontal positions of a field's columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from coupledda.base.arrays import Array
from coupledda.localization.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Grid:
    """Columns in C order over `dims`. Fields at the same positions share one Grid object.

    One dimension is a line, a mesh or a list of stations; two are a regular or curvilinear grid; three are
    the tiles of a cubed sphere.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    x: Array  # float64 (column,): longitude in degrees, or x on a plane; NaN where the file has none
    y: Array  # float64 (column,): latitude in degrees, or y (0 on a line)
    geometry: Geometry
    valid: Array  # bool (column,): has a position and is not masked
    attributes: Mapping[str, Array] = field(default_factory=dict)
    """What is known of `elevation` (m), `area` (m²) and `rossby_radius` (m), each (column,)."""

    @property
    def size(self) -> int:
        return len(self.x)

    @property
    def row_length(self) -> int:
        """Columns in one run of the last dimension. Blocks that are whole rows read fastest."""
        return self.shape[-1] if len(self.shape) > 1 else 1
