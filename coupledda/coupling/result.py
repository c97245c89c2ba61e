"""An analysis held in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.base.moments import member_mean
from coupledda.coupling.component import Component
from coupledda.coupling.maps import diagnostic_variables, mapped_variables, moment_variables, moments
from coupledda.observations.stream import Stream
from coupledda.state.memory import MemoryEnsemble


@dataclass(frozen=True, eq=False)
class Outcome:
    """What solving one component leaves in memory."""

    analysis: MemoryEnsemble
    diagnostics: Mapping[str, Array]
    clipped: Mapping[str, Mapping[str, Any]]
    details: Mapping[str, Any]


class Result:
    """What `analyze` returns for one component.

    All but `analysis` is worked out when first asked for, from the background and the analysis: ask before
    you change either in place.
    """

    def __init__(
        self,
        component: Component,
        outcome: Outcome,
        streams: Mapping[str, Stream],
        analysis_hofx: Callable[[str], Array | None],
    ) -> None:
        self._component = component
        self._analysed = outcome.analysis
        self._diagnostics = outcome.diagnostics
        self._streams = streams
        self._analysis_hofx = analysis_hofx
        self.analysis: xr.Dataset = outcome.analysis.dataset
        """The analysis, laid out like the background."""
        self.clipped = outcome.clipped
        """By variable, how many values constraints cut off, by how much, and where the most."""
        self.details = outcome.details
        """What the solver has to tell, such as the iterations of a minimization."""

    @cached_property
    def mean(self) -> xr.Dataset:
        """The ensemble mean of the analysed variables."""
        return self._moment("mean")

    @cached_property
    def increment(self) -> xr.Dataset:
        """The analysis mean minus the background mean."""
        return self._moment("increment")

    @cached_property
    def spread(self) -> xr.Dataset:
        """The analysis ensemble's standard deviation, with N − 1."""
        return self._moment("spread")

    @cached_property
    def diagnostics(self) -> xr.Dataset:
        """Maps of `observation_count`, `weight_sum`, `support` and `degrees_of_freedom`."""
        return self._analysed.maps(diagnostic_variables(self._component), self._diagnostics)

    @cached_property
    def observations(self) -> dict[str, xr.Dataset]:
        """Its own streams: `value`, `error`, `hofx`, `ombg`, `oman`, `reason` and `assimilated`."""
        return {
            name: _as_dataset(stream, self._analysis_hofx(name)) for name, stream in self._streams.items()
        }

    @cached_property
    def _moments(self) -> dict[str, dict[str, Array]]:
        before, after = self._component.ensemble, self._analysed
        return {
            name: moments(before.read(name), after.read(name)) for name in mapped_variables(self._component)
        }

    def _moment(self, moment: str) -> xr.Dataset:
        values = {name: found[moment] for name, found in self._moments.items()}
        return self._analysed.maps(moment_variables(self._component, moment), values)


def _as_dataset(stream: Stream, analysis_hofx: Array | None) -> xr.Dataset:
    assert stream.hofx is not None
    after = np.full(stream.hofx.shape, np.nan) if analysis_hofx is None else analysis_hofx
    x, y = ("x", "y") if stream.planar else ("lon", "lat")
    columns = {
        **stream.metadata,
        "value": stream.value,
        "error": stream.error,
        "ombg": stream.value - member_mean(stream.hofx),
        "oman": stream.value - member_mean(after),
        "reason": np.array(stream.reasons)[stream.status],
        "assimilated": stream.assimilated,
    }
    places = {x: stream.x, y: stream.y} | ({} if stream.time is None else {"time": stream.time})
    variables: dict[str, Any] = {
        name: ("observation", v) for name, v in columns.items() if name not in places
    }
    variables |= {
        "hofx": (("member", "observation"), stream.hofx),
        "analysis_hofx": (("member", "observation"), after),
    }
    coordinates = {name: ("observation", values) for name, values in places.items()}
    return xr.Dataset(variables, coordinates, {"units": stream.units} if stream.units else {})
