import numpy as np
import pytest

from coupledda.localization.geometry import Plane, Sphere
from coupledda.state.area import cell_area
from support.grids import cubed_sphere, fibonacci, grid_of, regular, rotated_pole

UNIT = Sphere(radius=1.0)


@pytest.mark.parametrize(
    ("positions", "tolerance"),
    [
        (np.meshgrid(np.arange(20.5, 380, 5), np.arange(-87.5, 90, 5)), 1e-12),
        (np.meshgrid(np.arange(175, -181, -5), np.arange(90, -91, -5), indexing="ij"), 1e-12),
        (np.meshgrid(np.arange(0, 360, 5), np.arange(-86, 87, 4)), 1e-12),
        (cubed_sphere(24), 0.005),
        (fibonacci(4000), 0.005),
    ],
)
def test_the_cells_of_a_globe_add_up_to_the_sphere(positions, tolerance):
    assert cell_area(grid_of(*positions, UNIT)).sum() == pytest.approx(4 * np.pi, rel=tolerance)


def test_a_cell_shrinks_with_the_cosine_of_latitude_wherever_the_pole_is():
    lon, lat = np.arange(-10, 11.0), np.arange(20, 61.0)
    expected = np.repeat(np.cos(np.radians(lat)), len(lon)) * 111_194.93**2
    np.testing.assert_allclose(cell_area(regular(lon % 360, lat)), expected, rtol=1e-4)
    np.testing.assert_allclose(cell_area(grid_of(*rotated_pole(lon, lat))), expected, rtol=1e-3)


def test_cells_on_a_plane_reach_halfway_to_their_neighbours():
    assert cell_area(regular([0, 2, 6], [10, 0], Plane())).tolist() == [20, 30, 40] * 2


def test_cells_on_a_line_are_square():
    assert cell_area(grid_of([0, 3, 6], 0, Plane((9, 0)))).tolist() == [9] * 3
    np.testing.assert_allclose(cell_area(regular([0, 1, 2], [60])), 55_597.46**2, rtol=1e-6)
    np.testing.assert_allclose(cell_area(regular([0], [59, 60, 61])), 111_194.93**2, rtol=1e-4)


def test_the_nodes_of_a_hexagonal_mesh_have_hexagons_at_its_rim_too():
    i, j = (each.ravel() for each in np.meshgrid(np.arange(12.0), np.arange(12.0)))
    area = cell_area(grid_of(i + j / 2, j * np.sqrt(3) / 2, Plane()))
    np.testing.assert_allclose(area, np.sqrt(3) / 2, rtol=1e-9)


def test_lone_points_have_a_defined_area():
    np.testing.assert_array_equal(cell_area(grid_of([0, 3, np.nan], [0, 4, 0], Plane())), [25, 25, np.nan])
    assert cell_area(grid_of([1], [2])).tolist() == [0]
