"""Tasks for real ranks that watch how a run goes, or make it fail."""

from collections import Counter
from unittest import mock

import numpy as np

from coupledda.coupling import blocks
from coupledda.state import netcdf
from support.parallel_cases import analyze, meeting

PAST_2_GIB = 2**31 + 2**20


def failing_on_the_last_rank(config, communicator):
    if communicator.rank < communicator.size - 1:
        return analyze(config, communicator)
    with mock.patch.object(blocks, "update_block", side_effect=ZeroDivisionError("only here")):
        return analyze(config, communicator)


def with_own_settings(config, communicator):
    return analyze(config | {"earth_radius": 6e6 + communicator.rank}, communicator)


def unpackings(config, communicator):
    """How often this rank passed over a whole compressed variable, and how many blocks it solved."""
    with (
        mock.patch.object(netcdf, "_slabs", wraps=netcdf._slabs) as passes,
        mock.patch.object(blocks, "solve_block", wraps=blocks.solve_block) as solved,
    ):
        analyze(config, communicator)
    return Counter(passes=passes.call_count, blocks=solved.call_count)


def large_message(communicator):
    values = np.zeros(0 if communicator.rank else PAST_2_GIB, np.uint8)
    values[-3:] = 7
    with meeting(communicator) as world:
        values = world.broadcast(values)
    return len(values), values[-4:].tolist()
