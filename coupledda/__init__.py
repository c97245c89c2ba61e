"""Ensemble data assimilation for coupled Earth-system models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from coupledda.base.errors import InputError

if TYPE_CHECKING:
    from coupledda.coupling.api import Observations, analyze, analyze_coupled
    from coupledda.coupling.learning import learn_localization
    from coupledda.coupling.result import Result
    from coupledda.coupling.run import run
    from coupledda.coupling.single import single_obs
    from coupledda.cycling.api import cycle

__all__ = [
    "InputError",
    "Observations",
    "Result",
    "analyze",
    "analyze_coupled",
    "cycle",
    "learn_localization",
    "run",
    "single_obs",
]
__version__ = "0.1.0"

# Imported when first used, so that `coupledda --help` does not wait for numba and xarray.
_HOMES = {
    "Observations": "coupledda.coupling.api",
    "Result": "coupledda.coupling.result",
    "analyze": "coupledda.coupling.api",
    "analyze_coupled": "coupledda.coupling.api",
    "cycle": "coupledda.cycling.api",
    "learn_localization": "coupledda.coupling.learning",
    "run": "coupledda.coupling.run",
    "single_obs": "coupledda.coupling.single",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'coupledda' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
