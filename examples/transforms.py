"""Simulated cases for the transforms: python examples/transforms.py

The truth is drawn as the members are, on a periodic line. Each method takes its best support from one list,
so the plain filter is tuned too. The score is the RMSE of the analysis mean, pooled over the trials.
"""

from itertools import combinations

import numpy as np
import xarray as xr

import coupledda as cda

SIZE, MEMBERS, TRIALS = 512, 20, 12
SUPPORTS = (128, 64, 32, 16, 8)
X = np.arange(SIZE, dtype=float)


def smooth(random, length):
    """Fields (member + 1, x) of unit variance, whose correlation is a Gaussian of this length."""
    response = np.exp(-((np.pi * length * np.fft.fftfreq(SIZE)) ** 2))
    noise = np.fft.fft(random.normal(size=(MEMBERS + 1, SIZE)))
    return np.fft.ifft(noise * response).real / np.sqrt(np.mean(response**2))


def plume(random):
    """Lognormal, like aerosol, and observed to 20%."""
    fields = np.exp(1.2 * smooth(random, 10))
    value = fields[0, ::8] * np.exp(0.2 * random.normal(size=SIZE // 8))
    return fields, 8, value, 0.2 * value


def cover(random):
    """A fraction that is mostly near 0 or 1, like sea ice. Here anamorphosis does harm."""
    fields = 1 / (1 + np.exp(-5 * smooth(random, 10)))
    return fields, 8, random.normal(fields[0, ::8], 0.02), 0.02


def two_scales(random):
    """Long waves under short ones, with ten members."""
    fields = (smooth(random, 60) + smooth(random, 1))[:11]
    return fields, 16, random.normal(fields[0, ::16], 0.5), 0.5


def bands(random):
    """Narrow bands, which are out of place by more than their width."""
    offset = (X - 6 * smooth(random, 60)) % 128 - 64
    fields = np.exp(-((offset / 2) ** 2) / 2) + np.exp(-((offset / 16) ** 2) / 2)
    return fields, 8, random.normal(fields[0, ::8], 0.1), 0.1


def taper(support):
    return {"type": "gaspari_cohn", "support": support}


def one_scale(**transforms):
    return {support: {"localization": taper(support), "transforms": transforms} for support in SUPPORTS}


def multiscale(smoothing, align=False):
    def solver(wide, narrow):
        coarse = {"smoothing": smoothing, "localization": taper(wide), "align": align}
        return {"type": "multiscale", "scales": [coarse, {"localization": taper(narrow)}]}

    return {pair: {"solver": solver(*pair), "localization": "none"} for pair in combinations(SUPPORTS, 2)}


CASES = {
    plume: {"letkf": one_scale(), **{each: one_scale(field=each) for each in ("log", "anamorphosis")}},
    cover: {"letkf": one_scale(), "anamorphosis": one_scale(field="anamorphosis")},
    two_scales: {"letkf": one_scale(), "multiscale": multiscale(16)},
    bands: {"letkf": one_scale(), "multiscale": multiscale(8), "aligned": multiscale(8, align=True)},
}


def score(case, settings, seeds):
    """The RMSE of the background and of the analysis."""
    squares = []
    for seed in seeds:
        fields, step, value, error = case(np.random.default_rng(seed))
        background = xr.Dataset({"field": (("member", "x"), fields[1:])}, {"x": X})
        stream = cda.Observations("obs", x=X[::step], value=value, error=error, operator="interpolate")
        result = cda.analyze(background, stream, grid={"x": "x", "period": SIZE}, threads=1, **settings)
        squares.append(
            [(each.mean(0) - fields[0]) ** 2 for each in (fields[1:], result.analysis.field.values)]
        )
    return np.sqrt(np.mean(squares, (0, 2)))


if __name__ == "__main__":
    for case, methods in CASES.items():
        for method, choices in methods.items():
            # The support is chosen on other trials than those that are scored.
            tuning = {key: score(case, each, range(100, 104))[1] for key, each in choices.items()}
            best = min(tuning, key=tuning.get)
            before, after = score(case, choices[best], range(TRIALS))
            print(
                f"{case.__name__:11}{method:13} background {before:.3f}  analysis {after:.3f}  support {best}"
            )
