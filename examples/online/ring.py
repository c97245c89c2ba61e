"""The toy model: air and sea temperatures on a ring, carried eastwards and exchanging heat."""

from datetime import datetime, timedelta

import numpy as np

SIZE = 48
TIMES = [datetime(2020, 1, 1) + timedelta(hours=hour) for hour in range(1, 49)]
SPEED = {"air": 0.8, "sea": 0.05}  # cells an hour
EXCHANGE = {"air": 0.1, "sea": 0.01}  # of the difference, an hour


def initial(seed):
    """A few random waves."""
    random = np.random.default_rng(seed)
    phases = np.outer([1, 2, 3], 2 * np.pi * np.arange(SIZE) / SIZE) + random.uniform(0, 2 * np.pi, (3, 1))
    return np.cos(phases).sum(0)


def step(name, own, west, other):
    """One hour, in place. `west` is the value just west of `own`, and `other` the other fluid's."""
    own += SPEED[name] * (np.append(west, own[:-1]) - own) + EXCHANGE[name] * (other - own)
