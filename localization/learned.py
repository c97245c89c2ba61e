"""A localization learned from past ensembles: the correlation cut-off of Yoshida and Kalnay (2018)."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.settings import FilePath
from coupledda.localization.base import Localization, Pairs, Places

_FORMAT_VERSION = 1
_DISTANCES = 33


@dataclass(frozen=True, eq=False)
class CorrelationTable:
    """The mean squared correlation of a stream with a variable, at even steps of distance up to `support`."""

    support: float
    squared_correlation: Array  # (level, distance)

    @classmethod
    def fit(
        cls, distance: Array, level: Array, squared: Array, levels: int, support: float
    ) -> "CorrelationTable":
        """Regress samples of the squared correlation on level and distance, with which it can only fall."""
        from sklearn.ensemble import HistGradientBoostingRegressor

        model = HistGradientBoostingRegressor(monotonic_cst=[-1, 0], early_stopping=False, random_state=0)
        model.fit(np.column_stack([distance, level]), squared)
        nodes = np.stack(np.meshgrid(np.linspace(0, support, _DISTANCES), np.arange(levels)), -1)
        return cls(support, np.clip(model.predict(nodes.reshape(-1, 2)), 0, 1).reshape(levels, -1))

    def write(self, path: Path, description: str) -> None:
        contents = {
            "format_version": _FORMAT_VERSION,
            "description": description,
            "support": self.support,
            "squared_correlation": self.squared_correlation.round(5).tolist(),
        }
        path.write_text(json.dumps(contents) + "\n", encoding="utf-8")

    @classmethod
    def read(cls, path: Path) -> "CorrelationTable":
        try:
            contents = json.loads(path.read_bytes())
            if contents["format_version"] != _FORMAT_VERSION:
                raise ValueError(f"its format version is {contents['format_version']}, not {_FORMAT_VERSION}")
            table = cls(float(contents["support"]), np.array(contents["squared_correlation"], float))
            values = table.squared_correlation
            if (
                values.ndim != 2
                or values.shape[1] < 2
                or not (table.support > 0 and np.isfinite(values).all())
            ):
                raise ValueError("its table is damaged")
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a file that `coupledda learn` wrote: {error}") from None
        return table


class Learned(Localization):
    """Keeps a link only where an archive shows real correlation.

    With C² the archive's mean squared correlation and c the cut-off, the weight is 0 for C² ≤ c, and
    1 − ((1 − C²) / (1 − c))² above it.
    """

    type: Literal["learned"] = "learned"
    file: FilePath
    """What `coupledda learn` wrote."""
    cutoff: float = Field(0.1, ge=0, lt=1)
    """The mean squared correlation at which the weight reaches 0."""

    @cached_property
    def _table(self) -> CorrelationTable:
        return CorrelationTable.read(self.file)

    def level_coordinate(self) -> str | None:
        return "level" if len(self._table.squared_correlation) > 1 else None

    def reach(self, volumes: Places) -> float:
        return self._table.support

    def weights(self, pairs: Pairs) -> Array:
        table = self._table.squared_correlation
        level = np.zeros(len(pairs.distance), int)
        if len(table) > 1:
            level = np.nan_to_num(pairs.volumes.attributes["level"]).astype(int)[pairs.volume]
            if level.max(initial=0) >= len(table):
                raise InputError(
                    f"{self.file} was learned on {len(table)} levels, and this variable has more."
                )
        position = np.minimum(pairs.distance / self._table.support, 1) * (table.shape[1] - 1)
        near = np.minimum(position.astype(int), table.shape[1] - 2)
        squared = table[level, near] + (position - near) * (table[level, near + 1] - table[level, near])
        return np.asarray(np.maximum(1 - ((1 - squared) / (1 - self.cutoff)) ** 2, 0))
