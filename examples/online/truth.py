"""Run a truth, and write simulated observations of its air."""

from pathlib import Path

import numpy as np
from ring import SIZE, TIMES, initial, step

random, air, sea = np.random.default_rng(0), initial(0), initial(0)
lines = ["x,y,time,value"]
for time in TIMES:
    before = air.copy()
    step("air", air, air[-1], sea)
    step("sea", sea, sea[-1], before)
    if time.hour % 6 == 0:
        lines += [f"{x},0,{time.isoformat()},{random.normal(air[x], 0.1)}" for x in range(0, SIZE, 2)]
Path("stations.csv").write_text("\n".join(lines))
np.savez("truth.npz", air=air, sea=sea)
