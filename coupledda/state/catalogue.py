"""The fields of an ensemble while they are being found, and formulas over them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from coupledda.base.errors import InputError
from coupledda.state.formula import parse_formula
from coupledda.state.placement import OuterDims
from coupledda.state.si import si_factor
from coupledda.state.sites import Site
from coupledda.state.sources import Computed, Masked, Source, Stored
from coupledda.state.store import Store


@dataclass(frozen=True, eq=False)
class Entry:
    """Some values, and where they lie."""

    source: Source
    site: Site | None  # None for a profile or a number, which is the same in every column
    level_dims: tuple[str, ...]
    units: str | None
    stored: Stored | None = None

    @property
    def levels(self) -> int:
        return self.source.extent[1]


def masked(source: Source, site: Site, thickness: Source | None = None, vanished: float = 0.0) -> Source:
    """The source behind the masks that apply to it; itself if there are none."""
    wet = site.wet
    if wet is None or len(wet) != source.extent[1]:
        wet = site.grid.valid[np.newaxis]
    return source if thickness is None and wet.all() else Masked(source, wet, thickness, vanished)


@dataclass(eq=False)
class Catalogue:
    """Entries by name, with their roles."""

    store: Store
    axes: OuterDims
    entries: dict[str, Entry] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)

    def find(self, name: str) -> Entry | None:
        """The field of that name or role; else the variable of that name, if it is a profile or a number."""
        if entry := self.entries.get(name) or self.entries.get(self.roles.get(name, "")):
            return entry
        variable = self.store.variables.get(name)
        if variable is None or variable.packing is None or len(self.axes.spatial(variable)) > 1:
            return None
        stored = Stored(variable, self.axes.place(variable, ()))
        return Entry(stored, None, stored.placement.level, variable.text("units") or None, stored)

    def compute(self, text: str, units: str | None, terms: Mapping[str, str] | None = None) -> Entry | None:
        """A formula's result; None if it lacks an input. `terms` renames the formula's variables."""
        formula = parse_formula(text)
        inputs = {}
        for name in formula.names:
            if (entry := self.find(name if terms is None else terms.get(name, ""))) is None:
                return None
            inputs[name] = entry
        sites = {each.site for each in inputs.values() if each.site}
        source = Computed(
            formula, {name: (each.source, si_factor(each.units)) for name, each in inputs.items()}
        )
        try:
            levels = source.extent[1]
        except ValueError:
            levels = 0
        if len(sites) > 1 or not levels:
            raise InputError(
                f'.layout: "{text}" cannot be computed in {self.store.source}, as its variables differ in '
                f"grid, times or levels ({', '.join(f'{name}: {e.levels}' for name, e in inputs.items())})."
            )
        like = sorted(
            (each for each in inputs.values() if each.levels == levels), key=lambda e: e.site is None
        )
        return Entry(source, next(iter(sites), None), like[0].level_dims if like else (), units)

    def add(self, name: str, entry: Entry) -> str:
        """Enter under the name, or under name_2, name_3, ... if it is taken."""
        free, count = name, 1
        while free in self.entries:
            count += 1
            free = f"{name}_{count}"
        self.entries[free] = entry
        return free
