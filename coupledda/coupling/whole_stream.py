"""The steps that look at a whole stream, while each rank holds only a share of its H(member).

Ours need no more than a member or two at once. Nothing is known of another package's, so they get all.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.moments import member_mean
from coupledda.observations.checks.base import Check, Surroundings
from coupledda.observations.checks.superob import average_merged
from coupledda.observations.operators.base import Operator
from coupledda.observations.stream import Stream


def _is_ours(step: Check | Operator) -> bool:
    return type(step).__module__.startswith("coupledda.")


def checked(check: Check, stream: Stream, surroundings: Surroundings) -> Stream:
    """Collective. Every rank runs the check on all observations, so neighbours on other ranks count."""
    share = stream.share
    if share.is_whole:
        return check.apply(stream, surroundings)
    if not _is_ours(check):
        return check.apply(stream.subset(slice(None)), surroundings).held_as(share)
    assert stream.hofx is not None
    spread = stream.spread()
    moments = share.joined(member_mean(stream.hofx)), None if spread is None else share.joined(spread)
    result = check.apply(replace(stream, hofx=None, modulated=None, moments=moments), surroundings)
    hofx, modulated = stream.hofx, stream.modulated
    if result.merged_into is not stream.merged_into:
        average = partial(average_merged, result)
        hofx = share.by_rows(average, hofx)
        modulated = None if modulated is None else share.by_rows(average, modulated)
    return replace(result, hofx=hofx, modulated=modulated, moments=None)


def adjusted(operator: Operator, hofx: Array, stream: Stream) -> Array:
    """Collective. `Operator.adjust`, for this rank's share."""
    share = stream.share
    if share.is_whole:
        return operator.adjust(hofx, stream)
    if not adjusts(operator, stream):
        return hofx
    if _is_ours(operator):
        return share.by_rows(lambda members: operator.adjust(members, stream), hofx)
    return np.asarray(operator.adjust(share.joined(hofx), stream.subset(slice(None)))[:, share.own])


def adjusts(operator: Operator, stream: Stream) -> bool:
    """Whether the operator has anything to correct in this stream. All ranks agree."""
    if not _is_ours(operator):
        return type(operator).adjust is not Operator.adjust
    trial = stream.value[np.newaxis]
    return operator.adjust(trial, stream) is not trial
