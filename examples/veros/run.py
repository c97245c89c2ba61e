"""Cycle Veros with simulated SST and sea level: `python run.py [SEED]`. It needs the extra `veros`."""

import sys
from pathlib import Path

from veros_model import Veros, together

from coupledda import cycle

MEMBERS = 10

seed = int(sys.argv[1]) if sys.argv[1:] else 0
model, output = Veros(), Path(f"veros-{seed}").absolute()
truth, *members = model.perturbed(1 + MEMBERS, seed)
changes = {"cycle.twin.seed": seed, "output": output}
config = Path(__file__).with_name("veros.yaml")
scores = cycle(config, changes, model=model, initial=together(members), truth=truth)["scores"]
for name, free in scores["free"].items():
    forecast = scores["forecast"][name]
    print(f"{name:5} RMSE: free run {free:.3g}, forecast {forecast:.3g} ({forecast / free:.0%})")
print(f"Open {output / 'report.html'}")
