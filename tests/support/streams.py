"""Small simulated streams, and a way to run checks on them."""

import numpy as np

from coupledda.base.settings import parse
from coupledda.localization.geometry import Sphere
from coupledda.observations.checks.base import Check, Surroundings
from coupledda.observations.stream import Stream

NOON = np.datetime64("2020-03-01T12:00:00")


def stream_of(value, x=0.0, y=0.0, error=1.0, minutes=None, hofx=None, modulated=None, **metadata):
    """By default H(member) is -1, 0, 1 everywhere: the innovation is the value, and the spread is 1."""
    value = np.asarray(value, float)
    x, y = (np.broadcast_to(each, value.shape) for each in (x, y))
    return Stream.of(
        "test",
        x,
        y,
        value,
        error,
        time=None if minutes is None else NOON + np.array(minutes, "timedelta64[m]"),
        hofx=np.outer([-1.0, 0, 1], np.ones(len(value))) if hofx is None else np.asarray(hofx, float),
        modulated=modulated,
        metadata={name: np.asarray(each) for name, each in metadata.items()},
    )


def checked(stream, *checks, geometry=None, window=None, model=None):
    for given in checks:
        check = parse(Check, given)
        fields = {name: np.asarray(model[name], float) for name in check.model_variables()}
        stream = check.apply(stream, Surroundings(geometry or Sphere(), window, fields))
    return stream


def verdicts(stream):
    """Each observation's reason, or "." where it is accepted, separated by spaces."""
    return " ".join(stream.reasons[status] if status else "." for status in stream.status)
