"""Draw tapers.png, with the weights that the localizations themselves give."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from coupledda.base.settings import parse
from coupledda.localization.base import Localizations, Places
from coupledda.localization.geometry import Plane
from coupledda.localization.selection import Selector, Source

POINTS = 601


def curve(entry, x=0.0, volume=None, observation=None):
    """The weight of one observation in a row of volumes. Arguments are numbers, or have POINTS values."""
    at = {name: np.full(POINTS, values, float) for name, values in (volume or {}).items()}
    seen = {name: np.array([value], float) for name, value in (observation or {}).items()}
    source = Source("drawn", Places(np.zeros(1), np.zeros(1), seen), parse(Localizations, entry))
    selection = Selector(Plane(), [source]).select(Places(np.full(POINTS, x), np.zeros(POINTS), at))
    weight = np.zeros(POINTS)
    weight[np.diff(selection.offsets) > 0] = selection.weight
    return weight


def horizontal(axes):
    km = np.linspace(0, 300, POINTS)
    for name, keys in {"gaspari_cohn": {}, "boxcar": {}, "soar": {"decay": 2.1e-5}}.items():
        label = f"{name}, decay 2.1e-5" if keys else name
        axes.plot(km, curve({"type": name, "support": "250 km", **keys}, 1e3 * km), label=label)
    axes.set(title="support: 250 km", xlabel="distance (km)")


def brasnett(axes):
    km, entry = np.linspace(0, 300, POINTS), {"type": "brasnett", "support": "250 km"}
    for rise in (0, 400, 800):
        axes.plot(km, curve(entry, 1e3 * km, {"elevation": rise}, {"elevation": 0}), label=f"Δz = {rise} m")
    axes.set(title="brasnett, support: 250 km", xlabel="distance (km)")


def rossby(axes):
    km = np.linspace(0, 800, POINTS)
    for radius in (10, 50, 200):
        volume = {"rossby_radius": 1e3 * radius, "area": 25e3**2}
        axes.plot(km, curve("rossby", 1e3 * km, volume), label=f"R = {radius} km")
    axes.set(title="rossby, on a 25 km grid", xlabel="distance (km)")


def vertical(axes):
    hpa, entry = np.linspace(100, 1000, POINTS), {"type": "vertical", "coordinate": "pressure"}
    for label, keys in {"300 hPa": {"support": "300 hPa"}, "1, log": {"support": 1, "log": True}}.items():
        weight = curve(entry | keys, volume={"pressure": 100 * hpa}, observation={"pressure": 4e4})
        axes.plot(hpa, weight, label=f"support {label}")
    axes.set(title="vertical, observed at 400 hPa", xlabel="pressure (hPa)")


def time(axes):
    hours = np.linspace(-8, 8, POINTS)
    for function in ("gaspari_cohn", "boxcar"):
        entry = {"type": "time", "support": "6h", "function": function}
        axes.plot(hours, curve(entry, volume={"time": 3600 * hours}, observation={"time": 0}), label=function)
    axes.set(title="time, support: 6h", xlabel="hours from the analysis")


def interface(axes):
    depth = np.linspace(0, 250, POINTS)
    entry = {"type": "interface", "volume": {"coordinate": "mixed_layer", "support": 2}}
    for mixed in (30, 100):
        weight = curve(entry, volume={"depth": depth, "mixed_layer_depth": mixed})
        axes.plot(depth, weight, label=f"{mixed} m layer")
    axes.set(title="interface, mixed_layer, support: 2", xlabel="depth (m)")


if __name__ == "__main__":
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplots(2, 3, sharey=True)
    for draw, axes in zip(
        (horizontal, brasnett, rossby, vertical, time, interface), panels.flat, strict=True
    ):
        draw(axes)
        axes.legend(frameon=False, fontsize=9, loc="upper right", ncols=2, columnspacing=1)
        axes.set(ylim=(-0.02, 1.3), yticks=np.linspace(0, 1, 5))
        axes.spines[["top", "right"]].set_visible(False)
    figure.supylabel("weight")
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=80, metadata={"Software": None})
