"""The variational solver: 3D-Var, EnVar, their hybrid and 4D-EnVar, in incremental form."""

import logging
from collections.abc import Callable, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.coupling.component import Component
from coupledda.coupling.config import Computing
from coupledda.coupling.deviations import Deviations
from coupledda.coupling.groups import Group, Intake
from coupledda.coupling.local import DIAGNOSTICS
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.whole import WholeAnalysis, WholeSolver
from coupledda.solvers.conjugate_gradients import iterates
from coupledda.state.ensemble import Ensemble
from coupledda.variational.covariance import Covariance, ErrorModel
from coupledda.variational.observing import Observer, Tangent
from coupledda.variational.space import OneState, Space, control_state

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("coupledda")


class Var(WholeSolver):
    """Minimizes the cost function of one state. Members of the background all move by its increment."""

    type: Literal["var"] = "var"
    deterministic: ClassVar[bool] = True
    takes_members: ClassVar[bool] = True
    background_error: ErrorModel
    """`{type: static, ...}`, `{type: ensemble, ...}` or `{type: hybrid, ...}`."""
    outer_loops: PositiveInt = 1
    """How often the operators are linearized, each time about the latest analysis."""
    iterations: PositiveInt = 300
    """The most iterations in each outer loop."""
    tolerance: float = Field(1e-6, gt=0, lt=1)
    """A loop has converged when the gradient's norm has fallen to this share of that at the background."""

    def localizes(self) -> bool:
        return self.background_error.uses_ensemble

    def with_ensemble(self, ensemble: "Ensemble | xr.Dataset") -> Self:
        """The same solver, whose background error takes these members. An open ensemble is left open."""
        return self.model_copy(update={"background_error": self.background_error.with_ensemble(ensemble)})

    def covariance(self, component: Component, computing: Computing) -> Covariance:
        with at_key(f"{component.key}.solver.background_error"):
            return self.background_error.covariance(component, computing)

    def own_deviations(self, component: Component) -> Deviations:
        space = Space(component.ensemble, component.variables)
        deviation = np.sqrt(space.join(self.covariance(component, Computing()).variance()))
        return Deviations(OneState(component.ensemble, space.split(deviation)), {n: n for n in space.runs})

    def analyse(self, component: Component, groups: Sequence[Group], monitor: Monitor) -> WholeAnalysis:
        self._check_unused(component)
        ensemble, space = component.ensemble, Space(component.ensemble, component.variables)
        covariance = self.covariance(component, groups[0].intake.config)
        background = space.join(control_state(ensemble, component.variables))
        product = np.empty(space.size)

        def multiply(vector: Array) -> Array:
            for name, values in covariance.apply(space.split(vector)).items():
                np.multiply(values, component.settings.inflation.mult, out=space.split(product)[name])
            return product

        values, diagnostics, minimizations = {}, {}, []
        # Links can give variables different streams. Each set of streams then has a minimization of its own.
        for intake in dict.fromkeys(group.intake for group in groups):
            increment, account = self._minimize(intake, space, background, multiply, monitor)
            increments = space.split(np.where(np.isnan(background), 0, increment))
            fields = [field for group in groups if group.intake is intake for field in group.fields]
            for field in fields:
                members = ensemble.read(field.name)
                values[field.name] = np.add(members, increments[field.name], out=np.empty_like(members))
                diagnostics[field.grid] = np.full((len(DIAGNOSTICS), field.grid.size), np.nan)
                diagnostics[field.grid][0, field.grid.valid] = account["observations"]
            minimizations.append({"variables": [field.name for field in fields], **account})
        details = {
            "background_error": self.background_error.type,
            "converged": all(loop["converged"] for each in minimizations for loop in each["outer_loops"]),
            "minimizations": minimizations,
        }
        return WholeAnalysis(values, diagnostics, details)

    def _minimize(
        self,
        intake: Intake,
        space: Space,
        background: Array,
        multiply: Callable[[Array], Array],
        monitor: Monitor,
    ) -> tuple[Array, dict[str, Any]]:
        component, observers = intake.component, {}
        for stream in intake.streams:
            with at_key(f"observations.{stream.name}"):
                observers[stream.name] = Observer(intake.config, component, stream, space)
        precision = np.concatenate([feed.weight / observers[feed.stream].error ** 2 for feed in intake.feeds])
        increment, dual = np.zeros((2, space.size))
        loops: list[dict[str, Any]] = []
        for outer in range(self.outer_loops):
            guess, found = OneState(component.ensemble, space.split(background + increment)), []
            for name, observer in observers.items():
                with at_key(f"observations.{name}"):
                    found.append(observer.at(guess))
            departure, tangent = np.concatenate([d for d, _ in found]), Tangent([part for _, part in found])
            steps = iterates(multiply, tangent, precision, departure, increment, dual)
            loop: dict[str, Any] = {"background_cost": [], "observation_cost": [], "gradient": []}
            loops.append(loop)
            for count, step in enumerate(islice(steps, self.iterations + 1)):
                for key, series in loop.items():
                    series.append(getattr(step, key))
                monitor.advanced((outer + count / self.iterations) / self.outer_loops)
                if converged := step.gradient <= self.tolerance * loops[0]["gradient"][0]:
                    break
            if not np.isfinite(step.gradient + step.observation_cost):
                raise InputError(f"{component.key}: the cost function overflows. Check the errors and units.")
            increment, dual = step.increment, step.dual
            loop |= {"iterations": count, "converged": bool(converged)}
        self._warn_of_failure(component, loops)
        return increment, {"observations": len(precision), "outer_loops": loops}

    def _warn_of_failure(self, component: Component, loops: Sequence[dict[str, Any]]) -> None:
        costs = [loop["background_cost"][0] + loop["observation_cost"][0] for loop in loops]
        for index, loop in enumerate(loops):
            if not loop["converged"]:
                log.warning(
                    "%s: the minimization did not converge in outer loop %d. After %d iterations the "
                    "gradient is %.2g of the first, and `tolerance` is %g. Raise it, or `iterations`.",
                    *(component.key, index + 1, loop["iterations"]),
                    *(loop["gradient"][-1] / loops[0]["gradient"][0], self.tolerance),
                )
            if index and costs[index] > 1.01 * costs[index - 1]:
                loop["converged"] = False
                log.warning(
                    "%s: the outer loops do not converge: the cost rose from %.4g to %.4g in loop %d. An "
                    "operator is too far from linear over the increment. Check the errors and the `qc`.",
                    *(component.key, costs[index - 1], costs[index], index),
                )

    def _check_unused(self, component: Component) -> None:
        inflation = component.settings.inflation
        if inflation.rtpp or inflation.rtps:
            raise InputError(
                f"{component.key}.inflation: `var` leaves the spread as it is, so there is nothing to relax. "
                "Remove `rtpp` and `rtps`."
            )
        if component.settings.localization and not self.localizes():
            log.warning("%s.localization has no effect on a static background error.", component.key)
