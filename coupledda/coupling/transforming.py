"""A component's changes of variable, applied to its fields and to the streams that observe them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives, at_key
from coupledda.base.moments import member_mean, member_spread
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Intake
from coupledda.observations.stream import Stream
from coupledda.observations.units import convert, scale_between
from coupledda.solvers.base import Observed, Rows
from coupledda.solvers.variables import Change, Transform


def transforms_of(component: Component) -> dict[str, Transform]:
    """By the name of the field."""
    found = {}
    for given, transform in component.settings.transforms.items():
        with at_key(f"{component.key}.transforms.{given}"):
            name = component.analysed(given)
            if name in found:
                raise InputError(f'"{name}" has a transform already. Keep one.')
        found[name] = transform
    return found


def transformed_rows(transform: Transform, rows: Rows) -> tuple[Change, Rows]:
    """The change of variable, and new rows to analyse in its terms."""
    background, error = rows.background.astype(float), rows.background_error
    change = transform.fit(background)
    prior = change.forward(background)
    error = None if error is None else change.deviation(background, error)[0]
    return change, Rows(prior, prior.copy(), rows.modulation, error)


def transformed_observations(intake: Intake, transforms: Mapping[str, Transform]) -> Observed:
    """The intake's observations, of which the transformed variables' own streams are transformed too."""
    component, observed = intake.component, intake.observed
    if not (variables := _variables_by_stream(intake, transforms)):
        return observed
    innovation, error, perturbations = map(
        np.array, (observed.innovation, observed.error, observed.perturbations)
    )
    modulated = None if observed.modulated is None else np.array(observed.modulated)
    stop = 0
    for stream, rows in zip(intake.streams, intake.rows, strict=True):
        part, stop = slice(stop, stop + len(rows)), stop + len(rows)
        if (name := variables.get(stream.name)) is None:
            continue
        assert stream.hofx is not None
        hofx, value, factor = stream.hofx[:, rows], stream.value[None, rows], 1.0
        units = component.ensemble.fields[name].units
        if units and stream.units and _observed_field(intake.config, component, stream) == name:
            hofx, value = convert(hofx, stream.units, units), convert(value, stream.units, units)
            factor = scale_between(stream.units, units)
        with at_key(f'{component.key}.transforms.{name}: stream "{stream.name}"'):
            change = transforms[name].fit(hofx)
            members, target = change.forward(hofx), change.forward(value)[0]
        mean = member_mean(members)
        if modulated is not None and component.solver.deterministic:
            spread = modulated[0, :, part]
            modulated[0, :, part] = np.sign(spread) * change.deviation(hofx, factor * np.abs(spread))
        elif modulated is not None:
            modulated[..., part] *= _slope(perturbations[:, part], members - mean)
        innovation[part], perturbations[:, part] = target - mean, members - mean
        error[part] = change.deviation(value, factor * error[part])[0]
    return replace(
        observed, innovation=innovation, error=error, perturbations=perturbations, modulated=modulated
    )


def _slope(before: Array, after: Array) -> Array:
    """The factor by which the spread of perturbations (member, observation) has changed."""
    zero = np.zeros(before.shape[1])
    old = member_spread(before, zero)
    return np.asarray(member_spread(after, zero) / np.where(old > 0, old, np.inf))


def _variables_by_stream(intake: Intake, transforms: Mapping[str, Transform]) -> dict[str, str]:
    config, component, found = intake.config, intake.component, dict[str, str]()
    own = config.streams_of(component.name)
    for name, transform in transforms.items():
        key, streams = f"{component.key}.transforms.{name}.streams", transform.streams
        if streams is None:
            streams = tuple(
                s.name
                for s in intake.streams
                if s.name in own and _observed_field(config, component, s) == name
            )
        for stream in dict.fromkeys(streams):
            if stream not in own:
                raise InputError(
                    f'{key}: {component.name} has no stream "{stream}". {alternatives(stream, own)}'
                )
            if stream in found:
                raise InputError(
                    f'{key}: "{stream}" is transformed with "{found[stream]}" already. Keep one.'
                )
            found[stream] = name
    return found


def _observed_field(config: Config, component: Component, stream: Stream) -> str | None:
    """The field that a stream observes as it is, if there is one."""
    operator = config.observations[stream.name].operator
    if operator is None or operator.partners():
        return None
    simulator = operator.bind(stream, component.ensemble, {})
    return simulator.needs[0].variable if simulator.direct else None
