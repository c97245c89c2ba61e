import pytest

from coupledda.models.coupled import Coupled


@pytest.fixture(scope="session")
def state():
    """One spun-up state of all four components."""
    return Coupled().initial(seed=1)


@pytest.fixture(scope="session")
def ensemble():
    """Members with their own weather over what began as one ocean."""
    return Coupled(spread={"ocean": 0}, spin_up="4d").ensemble(12, seed=2)
