"""Vertical localization in model space: the vectors that modulate an ensemble (Bishop et al. 2017)."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, ValidationInfo, field_validator, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.settings import FilePath, Settings
from coupledda.localization.coordinates import extent, logarithm
from coupledda.localization.tapers import gaspari_cohn

Share = Annotated[float, Field(gt=0, le=1)]


def truncated_root(correlation: Array, retained_variance: float) -> Array:
    """The leading vectors l_k (vector, n) of a square root of a symmetric matrix (n, n).

    It keeps the fewest eigenpairs whose share f of the variance reaches `retained_variance`, and restores
    the trace: l_k = e_k √(λ_k / f). Directions whose variance is negative, or lost in rounding, are dropped.
    """
    variance, directions = np.linalg.eigh(correlation)
    variance, directions = variance[::-1], directions.T[::-1]
    total = np.cumsum(variance[variance > 1e-15 * variance[0]])
    count = int(np.searchsorted(total, retained_variance * total[-1])) + 1
    scale = np.sqrt(variance[:count] * (np.trace(correlation) / total[count - 1]))
    return np.asarray(directions[:count] * scale[:, None])


class Modulation(Settings):
    """Modulation vectors: from a Gaspari-Cohn correlation along a vertical coordinate, or from a file."""

    coordinate: Literal["level", "pressure", "log_pressure", "height", "depth"] = "level"
    """What `support` is measured in; `level` counts levels."""
    support: PositiveFloat | None = None
    """The separation at which the correlation reaches 0: a number, or like "6 km" or "200 hPa"."""
    retained_variance: Share = 1.0
    """The share of the correlation's variance that the vectors keep. Less gives fewer vectors."""
    file: FilePath | None = None
    """A netCDF file of vectors, to use in place of `support`. They are not rescaled."""
    write: bool = False
    """Write the vectors to the output folder."""
    surface_pressure: str | None = None
    """The name of a surface pressure field, to be localized through the 3-D pressure."""

    @field_validator("support", mode="before")
    @classmethod
    def _in_coordinate_units(cls, value: object, info: ValidationInfo) -> object:
        return extent(value, info.data.get("coordinate"))

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.file is None and self.support is None:
            raise ValueError("needs `support`, to compute the vectors, or `file`, to read them.")
        if self.file and (self.support, self.coordinate, self.retained_variance) != (None, "level", 1):
            raise ValueError(
                "the vectors of `file` are used as they are. "
                "Remove `support`, `coordinate` and `retained_variance`, or remove `file`."
            )
        return self

    def source_coordinate(self) -> str:
        """The coordinate that `vectors` and `transform` take."""
        return self.coordinate.removeprefix("log_")

    def transform(self, coordinate: Array) -> Array:
        """The coordinate in which `support` is measured."""
        return logarithm(coordinate) if self.coordinate == "log_pressure" else np.asarray(coordinate, float)

    def vectors(self, coordinate: Array) -> Array:
        """The vectors (vector, level) for levels at this untransformed coordinate."""
        if self.support is None:
            raise ValueError("These vectors are read from a file, not computed.")
        position = self.transform(coordinate)
        if not np.isfinite(position).all():
            raise InputError(
                f".coordinate: level {np.isfinite(position).argmin()} has no {self.source_coordinate()}. "
                "Give every level one, or use `coordinate: level`."
            )
        separation = np.abs(position[:, None] - position)
        correlation = gaspari_cohn(separation.ravel(), self.support).reshape(separation.shape)
        vectors = truncated_root(correlation, self.retained_variance)
        # An eigenvector's sign is arbitrary. Fixing it lets vectors of separate runs and columns agree.
        size = np.abs(vectors)
        leading = (size > 0.01 * size.max(1, keepdims=True)).argmax(1)
        return np.asarray(vectors * np.sign(vectors[np.arange(len(vectors)), leading])[:, None])
