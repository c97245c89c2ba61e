"""Three trials of one setting for each rival of the cycling demos, on a seed that is never scored.

    python benchmarks/tune_experiments.py ocean OUTPUT [PREFIX]

In place of ocean: aerosol, envar, coupled-air or coupled-sea.
A trial's merit is the mean over some variables of its forecast RMSE divided by the free run's.
PREFIX runs only the trials whose names start with it.
"""

import sys
from pathlib import Path
from statistics import mean

from coupledda.coupling.monitor import Monitor
from coupledda.demos import aerosol, coupled, ocean
from coupledda.demos.twin import run_experiments

SEED = 100
AEROSOL_KM = (500, 900, 1600)
SPECIES = ("aod", "dust1", "seas1", "sulf", "oc1")


def rossby(mult):
    return {"components.ocean.localization": [{"type": "rossby", "mult": mult}]}


def static(mult):
    key = "components.ocean.solver.background_error.correlation"
    return {**ocean.experiments()["3dvar"], key: [{"type": "rossby", "mult": mult}]}


def coupled_trials(component, supports):
    key = f"components.{component}.localization"
    trials = {
        f"{name}_{km}": {**changes, key: [{"type": "gaspari_cohn", "support": f"{km} km"}]}
        for name, changes in coupled.EXPERIMENTS.items()
        for km in supports
    }
    return "coupled-cycle", ("t", "ps", "sst", "snow_depth", "aod"), trials


# The configuration, the variables of the merit, and the trials.
TUNINGS = {
    "ocean": (
        "ocean-cycle",
        ("ssh", "sst", "u", "v"),
        {f"letkf_{mult}": rossby(mult) for mult in (1.5, 2.5, 3.5)}
        # The same supports as those have in the middle of the domain.
        | {f"gaspari_cohn_{km}": ocean.fixed_support(f"{km} km") for km in (240, 400, 570)}
        | {f"3dvar_{mult}": static(mult) for mult in (1, 1.5, 2.5)},
    ),
    "aerosol": (
        "aerosol-cycle",
        SPECIES,
        {f"letkf_{km}": aerosol.letkf(f"{km} km") for km in AEROSOL_KM}
        | {f"getkf_{km}": aerosol.getkf(f"{km} km") for km in AEROSOL_KM},
    ),
    "envar": (
        "aerosol-cycle",
        SPECIES,
        {
            f"envar_{name}_{km}": aerosol.envar(aerosol.EXPERIMENTS[name], f"{km} km")
            for name in ("letkf", "getkf")
            for km in AEROSOL_KM
        },
    ),
    "coupled-air": coupled_trials("atmosphere", (1200, 1800, 2700)),
    "coupled-sea": coupled_trials("ocean", (400, 700, 1200)),
}

if __name__ == "__main__":
    config, variables, trials = TUNINGS[sys.argv[1]]
    trials = {name: each for name, each in trials.items() if name.startswith("".join(sys.argv[3:]))}
    options = {"title": "Tuning", "streams": [name for name in variables if name == "aod"]}
    folder = Path(sys.argv[2]).absolute()
    scores = run_experiments(ocean.Ocean(seed=SEED), config, trials, folder, Monitor(), **options)["scores"]
    for name in trials:
        ratios = {variable: scores[name][variable] / scores["free"][variable] for variable in variables}
        print(f"{name:20} {mean(ratios.values()):.3f}  ", *(f"{k} {v:.3f}" for k, v in ratios.items()))
