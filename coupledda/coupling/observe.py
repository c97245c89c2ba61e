"""The observer: from a stream as it was read to its entry in the observation space."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.moments import member_mean
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config, StreamSettings
from coupledda.coupling.links import member_order, wanted_attributes
from coupledda.coupling.orientation import observer_signs
from coupledda.coupling.simulate import Plan, plan_simulation, simulate
from coupledda.coupling.whereabouts import model_values, with_attributes
from coupledda.coupling.whole_stream import adjusted, adjusts, checked
from coupledda.diagnostics.tables import rejections_text
from coupledda.localization.geometry import Plane
from coupledda.observations.checks.base import Surroundings
from coupledda.observations.operators.base import Operator
from coupledda.observations.screening import screen
from coupledda.observations.stream import Stream
from coupledda.observations.units import suspected_mismatch
from coupledda.parallel.share import Share
from coupledda.state.stencil import stencil

log = logging.getLogger("coupledda")


@dataclass(frozen=True, eq=False)
class Observation:
    """A stream with H(member) and its verdicts, and the plan that can simulate it again."""

    stream: Stream
    plan: Plan | None


def observe(config: Config, stream: Stream, components: Mapping[str, Component]) -> Observation:
    """Collective. Simulate and check one stream. `components` holds its owner and its operator's partners."""
    settings, own = config.observations[stream.name], components[config.owner(stream.name)]
    geometry, operator = own.grid.geometry, settings.operator
    # Found first, so that an error in them is not put down to the stream.
    _ = own.vectors, own.deviations
    with at_key(f"observations.{stream.name}"):
        if stream.planar and not isinstance(geometry, Plane):
            raise InputError(
                f"its positions are x and y, but {own.name} lies on the sphere. Give lon and lat."
            )
        stream = replace(_with_settings(stream, settings), planar=isinstance(geometry, Plane))
        stream = screen(stream, config.window, geometry)
        if not len(stream):
            return Observation(_empty(stream, own), None)
        plan = None
        if operator is None:
            stream = _with_given_hofx(stream, own)
        else:
            ensembles = {name: each.ensemble for name, each in components.items()}
            plan = plan_simulation(stream, operator, own.name, ensembles).shared_by(config.world)
            stream = operator.prepare(_with_simulated_hofx(plan, config, components))
        stream = replace(stream, members=own.ensemble.labels)
        stream = with_attributes(stream, wanted_attributes(config, stream.name), own, plan)
        _warn_of_units(stream)
        stream = _checked(stream, settings, config, own)
    if not stream.accepted.any():
        reasons = rejections_text(stream.rejections())
        log.warning("observations.%s: every observation was rejected (%s).", stream.name, reasons)
    return Observation(stream, plan)


def _with_settings(stream: Stream, settings: StreamSettings) -> Stream:
    for name in settings.metadata.keys() & stream.metadata.keys():
        raise InputError(f".metadata.{name}: the observations have their own. Remove this constant.")
    constants = {name: np.full(len(stream), value) for name, value in settings.metadata.items()}
    return replace(
        stream,
        error=stream.error if settings.error is None else np.full(len(stream), settings.error),
        units=settings.units or stream.units,
        metadata={**stream.metadata, **constants},
        passive=stream.passive | settings.passive,
    )


def _empty(stream: Stream, own: Component) -> Stream:
    labels = own.ensemble.labels
    return replace(
        stream,
        hofx=np.empty((len(labels), 0)),
        members=labels,
        modulated=None,
        share=Share.even(own.world, 0),
    )


def _with_simulated_hofx(plan: Plan, config: Config, components: Mapping[str, Component]) -> Stream:
    own = components[plan.owner]
    simulated = simulate(plan, {name: each.ensemble for name, each in components.items()}, config, own)
    modulated = None
    if own.vectors:
        modulated = simulated.variants - member_mean(simulated.hofx)
    elif own.deviations:
        modulated = (simulated.variants[:1] - simulated.variants[1:]) / np.sqrt(2)
        if not any(need.variable in own.variables for need in plan.simulator.needs):
            log.warning(
                "observations.%s reads no analysed variable, so it changes nothing.", plan.stream.name
            )
    stream = replace(plan.stream, hofx=simulated.hofx, modulated=modulated)
    stream = stream.reject(~plan.inside, "outside_grid").reject(
        stream.share.joined(simulated.masked), "masked"
    )
    return stream.reject(~_finite(stream), plan.simulator.failure)


def _with_given_hofx(stream: Stream, own: Component) -> Stream:
    labels = own.ensemble.labels
    if not stream.share.is_spread:
        stream = stream.held_as(Share.even(own.world, len(stream)))
    if stream.hofx is None:
        raise InputError(
            ".operator: the observations bring no H(member), so they need an operator, such as "
            f"{{type: interpolate, variable: {(*own.variables, 'NAME')[0]}}}."
        )
    if len(stream.hofx) != len(labels):
        raise InputError(f"H(member) has {len(stream.hofx)} members, but {own.name} has {len(labels)}.")
    hofx, modulated = np.asarray(stream.hofx, float), stream.modulated
    # Other programs number H(member) by position, whatever the members' files are called.
    if stream.members and set(stream.members) == set(labels) and stream.members != labels:
        order = member_order(stream.members, labels, stream.name, own.name)
        hofx, modulated = hofx[order], None if modulated is None else modulated[:, order]
    if own.vectors and modulated is None:
        modulated = own.vectors.of_observations(stream)[:, None, stream.share.own] * (
            hofx - member_mean(hofx)
        )
    elif own.vectors and modulated is not None and len(modulated) != len(own.vectors):
        raise InputError(
            f"H(member) was modulated with {len(modulated)} vectors, but {own.name} has {len(own.vectors)}. "
            "Give its solver the observer's vertical localization."
        )
    elif own.vectors and modulated is not None and stream.members is None:
        # Our own files name their members, and were modulated with our vectors.
        modulated = modulated * observer_signs(stream, own).astype(modulated.dtype)[:, None, None]
    elif own.deviations:
        modulated = np.broadcast_to(_observed_deviation(stream, own), (1, 1, hofx.shape[1]))
    elif not own.vectors:
        modulated = None
    stream = replace(stream, hofx=hofx, modulated=modulated)
    return stream.reject(~_finite(stream), "missing_hofx")


def _observed_deviation(stream: Stream, own: Component) -> Array | float:
    """Without an operator, the stream is taken to observe the analysed variable itself."""
    assert own.deviations is not None
    if len(set(own.deviations.by_variable.values())) > 1:
        raise InputError(".operator: the variables' background errors differ, so say which one is observed.")
    field = own.ensemble.fields[own.variables[0]]
    where = stencil(field.grid, stream.x[stream.share.own], stream.y[stream.share.own], "linear")
    return own.deviations.at_points(field.name, where, field.surface)


def _finite(stream: Stream) -> Array:
    assert stream.hofx is not None
    finite = np.asarray(np.isfinite(stream.hofx).all(0))
    return stream.share.joined(
        finite if stream.modulated is None else finite & np.isfinite(stream.modulated).all((0, 1))
    )


def _warn_of_units(stream: Stream) -> None:
    """Stated units are no reason to skip this: files often misstate them."""
    assert stream.hofx is not None
    if stream.accepted.any():
        share, rows = stream.share, np.flatnonzero(stream.accepted)
        sampled = np.zeros(len(stream), bool)
        sampled[rows[:: max(1, len(rows) // 2000)]] = True
        simulated = share.among(sampled).joined(member_mean(stream.hofx[:, sampled[share.own]]))
        if suspicion := suspected_mismatch(stream.value[sampled], simulated):
            log.warning("observations.%s: %s. Check its `units`.", stream.name, suspicion)


def _checked(stream: Stream, settings: StreamSettings, config: Config, own: Component) -> Stream:
    raw, operator = stream.hofx, settings.operator
    assert raw is not None
    if operator:
        stream = replace(stream, hofx=adjusted(operator, raw, stream))
    for index, check in enumerate(settings.qc):
        with at_key(f".qc[{index}]"):
            model = model_values(stream, check.model_variables(), own)
            stream = checked(check, stream, Surroundings(own.grid.geometry, config.window, model))
    stream = _with_usable_errors(stream)
    if operator and settings.qc and stream.hofx is not None:
        # Superobservations have replaced the raw values.
        stream = replace(
            stream, hofx=adjusted(operator, raw if stream.merged_into is None else stream.hofx, stream)
        )
    return _with_adjusted_modulation(stream, operator) if operator and own.vectors else stream


def _with_adjusted_modulation(stream: Stream, operator: Operator) -> Stream:
    """Modulated members are corrected as members are, so that a vector of ones gives the LETKF."""
    assert stream.hofx is not None and stream.modulated is not None
    if not adjusts(operator, stream):
        return stream
    mean = member_mean(stream.hofx)
    return replace(
        stream, modulated=np.stack([adjusted(operator, mean + z, stream) for z in stream.modulated]) - mean
    )


def _with_usable_errors(stream: Stream) -> Stream:
    if len(bad := np.flatnonzero(stream.accepted & (stream.error <= 0))):
        raise InputError(
            f".error: observation {bad[0] + 1} has error {stream.error[bad[0]]:g} "
            f"({len(bad)} are not positive). An error is a standard deviation above 0: correct them, "
            "or set `error`."
        )
    if stream.assimilated.any() and np.isnan(stream.error).all():
        raise InputError(".error: the observations have no errors. Set `error` to a standard deviation.")
    return stream.reject(~np.isfinite(stream.error) & ~stream.passive, "missing_error")
