"""Print the scores of docs/experiments.md, and draw its figure.

for name in ocean aerosol coupled; do for seed in 0 1 2; do
    coupledda demo $name --seed $seed --output runs/$name-$seed
done; done
python docs/figures/experiments.py runs
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

SEEDS = (0, 1, 2)
SHOWN = {
    "ocean": ("ssh", "sst", "u", "v"),
    "aerosol": ("aod", "dust1", "seas1", "sulf", "oc1"),
    "coupled": ("t", "ps", "sst", "snow_depth", "aod"),
}

figure = Figure(figsize=(10.5, 3.2), layout="constrained")
for axes, (demo, variables) in zip(figure.subplots(1, 3, sharey=True), SHOWN.items(), strict=True):
    runs = [
        json.loads(Path(sys.argv[1], f"{demo}-{seed}", "summary.json").read_text())["scores"]
        for seed in SEEDS
    ]
    scores = {name: np.array([[run[name][key] for run in runs] for key in variables]) for name in runs[0]}
    print(f"\n| | {' | '.join(f'`{key}`' for key in variables)} |\n|{' --- |' * (len(variables) + 1)}")
    for name, values in scores.items():
        print(
            f"| `{name}` |",
            *(
                ", ".join(f"{each:.0f}" if each >= 100 else f"{each:#.3g}" for each in row) + " |"
                for row in values
            ),
        )
    free = scores.pop("free")
    for index, (name, values) in enumerate(scores.items()):
        places = np.arange(len(variables)) + 0.18 * (index - (len(scores) - 1) / 2)
        axes.plot(np.repeat(places, len(SEEDS)), (100 * values / free).ravel(), "o", markersize=4, label=name)
    axes.axhline(100, color="#777777", linewidth=0.8)
    axes.set(
        title=demo,
        ylim=(0, 130),
        xticks=range(len(variables)),
        xticklabels=variables,
        yticks=range(0, 101, 25),
    )
    axes.tick_params(labelsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize=8, ncols=2, loc="upper left")
figure.axes[0].set_ylabel("forecast RMSE, % of the free run's")
figure.savefig(Path(__file__).with_name("experiments.png"), dpi=90)
