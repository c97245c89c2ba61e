"""What each of the two programs does with its ranks."""

import numpy as np
import xarray as xr
from ring import SIZE, TIMES, initial, step


def integrate(run, name, partner):
    model = run.model  # in place of COMM_WORLD
    own = slice(SIZE * model.rank // model.size, SIZE * (model.rank + 1) // model.size)
    temperature = initial(run.member)[own]
    state = xr.Dataset({"temperature": ("x", temperature)}, {"x": np.arange(SIZE)[own]})  # not a copy

    for time in TIMES:
        west = model.sendrecv(temperature[-1], (model.rank + 1) % model.size)
        pieces = run.coupled.allgather((name, temperature))
        other = np.concatenate([values for fluid, values in pieces if fluid == partner])
        step(name, temperature, west, other[own])

        summary = run.assimilate(time, state, {"x": own})

        if summary and (name, run.member, model.rank) == ("air", 1, 0):
            fit = summary["observations"]["stations"]
            print(f"{summary['time']}  O-B {fit['ombg']['rmse']:.2f}  O-A {fit['oman']['rmse']:.2f}")

    last, truth = model.gather(temperature), np.load("truth.npz")[name]
    if last and run.member == 1:
        error = np.sqrt(np.mean((np.concatenate(last) - truth) ** 2))
        print(f"{name}: member 1 ends {error:.2f} from the truth")
