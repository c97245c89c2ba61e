"""The kinds of component, and what each does unless the configuration says otherwise."""

import logging
import re
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Literal

from coupledda.base.errors import InputError
from coupledda.base.settings import Choice, Family
from coupledda.components.constraints.base import Constraint
from coupledda.components.constraints.bounds import Bounds
from coupledda.components.constraints.mask import Mask
from coupledda.components.constraints.noah_mp import NoahMP
from coupledda.components.constraints.sea_ice import SeaIce
from coupledda.components.constraints.snow import Snow, millimetres, unstated
from coupledda.state.ensemble import Ensemble

# Restart files seldom have standard names, so the usual spellings count too, in any letter case.
_HUMIDITY = r"sphum|spfh|hus|huss|hur|hurs|qv|qvapor|q2m?|rh|(specific_|relative_)?humidity"
_MIXING_RATIO = r"\s*k?g\s*(/\s*kg|[ .]kg[*^]*-1)\s*"
_MASS = r"(?<![a-z])([kmunµμ]|micro-?)?g(ram)?s?(?![a-z])|pp[mbt]|mol"
_METEOROLOGY = r"[uvwt]a?|omega|temp|temperature|ps|delp|delz|dz|phis"
_ICE = r"aicen?|aice_h|a_i|siconc|icec|sic|ice_fraction"
_ICE_TRACERS = r"(qice|sice|qsno)\d+|tsfcn"
_SNOW_DEPTH = r"snodl?|snwdph|snowh|snd|sde|(total_?)?snow_?depth"
_SNOW_WATER = r"weasdl?|sheleg|snow|snw|swe|snow_water_equivalent"
_FV3_WATER = {"snodl": "weasdl", "snwdph": "sheleg"}
_SNOW_ERROR = 30.0  # mm
_GLACIER = 15  # in the IGBP classes of FV3's `vtype`


def _found(ensemble: Ensemble, among: Iterable[str], spellings: str, *roles: str) -> tuple[str, ...]:
    """The names among some that play one of the roles, and then those that are spelt so and play no other."""
    names = tuple(among)
    playing = [name for role in roles if (name := ensemble.roles.get(role, "")) in names]
    spelt = [n for n in names if re.fullmatch(spellings, n, re.I) and n not in ensemble.roles.values()]
    return tuple(dict.fromkeys([*playing, *spelt]))


def _species(ensemble: Ensemble, among: tuple[str, ...]) -> tuple[str, ...]:
    """The names among some that are amounts of something in the air."""
    amounts = r"mass_|mole_|number_conc|humidity|optical"
    others = {name for role, name in ensemble.roles.items() if not re.search(amounts, role)}

    def is_species(name: str) -> bool:
        units = (ensemble.fields[name].units or "").strip().lower()
        if unstated(units) or units == "1":
            return not re.fullmatch(_METEOROLOGY, name, re.I)
        return bool(re.search(_MASS, units))

    return tuple(name for name in among if name not in others and is_species(name))


def _non_negative(names: tuple[str, ...]) -> tuple[Constraint, ...]:
    return (Bounds(variable=names, min=0),) if names else ()


class Kind(Choice):
    """A set of defaults."""

    family: ClassVar[Family] = Family("kinds", ())

    def default_variables(self, ensemble: Ensemble, default_solver: bool = True) -> tuple[str, ...]:
        """The variables that are analysed, by the default solver or by another."""
        return ensemble.default_variables

    def default_solver(self, units: str | None = "mm") -> Mapping[str, Any] | str:
        """The solver. `units` are the analysed variable's, for a default that has a dimension."""
        return "letkf"

    def default_localization(self) -> list[Mapping[str, Any]] | None:
        """The localization; None where the user has to choose one."""
        return None

    def default_constraints(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Constraint, ...]:
        """The constraints that suit these variables."""
        return ()


class Generic(Kind):
    """Any model: the LETKF, and nothing else."""

    type: Literal["generic"] = "generic"


class Atmosphere(Kind):
    """Gaspari-Cohn localization; humidity is never negative."""

    type: Literal["atmosphere"] = "atmosphere"

    def default_localization(self) -> list[Mapping[str, Any]]:
        return [{"type": "gaspari_cohn", "support": "1250 km"}]

    def default_constraints(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Constraint, ...]:
        roles = ("specific_humidity", "relative_humidity", "humidity_mixing_ratio")
        named = _found(ensemble, analysed, _HUMIDITY, *roles)
        # A `q` may be potential vorticity; its units tell.
        mixed = [name for name in analysed if re.fullmatch(_MIXING_RATIO, ensemble.fields[name].units or "")]
        return _non_negative(tuple(dict.fromkeys([*named, *mixed])))


class Ocean(Kind):
    """Localization by the Rossby radius; the ice fraction stays within [0, 1]."""

    type: Literal["ocean"] = "ocean"

    def default_localization(self) -> list[Mapping[str, Any]]:
        return [{"type": "rossby"}]

    def default_constraints(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Constraint, ...]:
        return tuple(
            self._ice(ensemble, name) for name in _found(ensemble, analysed, _ICE, "sea_ice_area_fraction")
        )

    def _ice(self, ensemble: Ensemble, name: str) -> SeaIce:
        fraction = ensemble.fields[name]
        alike = [
            field.name
            for field in ensemble.fields.values()
            if field.writable and field.grid is fraction.grid and field.levels == fraction.levels
        ]
        return SeaIce(
            fraction=name,
            ice_volume=next(iter(_found(ensemble, alike, "vicen|v_i")), None),
            snow_volume=next(iter(_found(ensemble, alike, "vsnon|v_s")), None),
            tracers=_found(ensemble, alike, _ICE_TRACERS),
        )


class Land(Kind):
    """LETKF-OI of snow depth with Brasnett's localization, on land that is not glacier."""

    type: Literal["land"] = "land"

    def default_variables(self, ensemble: Ensemble, default_solver: bool = True) -> tuple[str, ...]:
        if not default_solver:
            return ensemble.default_variables
        stored = [name for name, field in ensemble.fields.items() if field.writable]
        depths = _found(ensemble, stored, _SNOW_DEPTH, "surface_snow_thickness")
        if not depths and len(ensemble.default_variables) > 1:
            raise InputError(
                f"no field of {ensemble.source} is known to be the snow depth, which the default solver "
                f"analyses. Name it: one of {', '.join(ensemble.default_variables)}."
            )
        return ("snodl",) if "snodl" in depths else depths[:1] or ensemble.default_variables

    def default_solver(self, units: str | None = "mm") -> Mapping[str, Any]:
        remedy = "write solver: {type: letkf_oi, background_error: ...} in the variable's units"
        try:
            error = _SNOW_ERROR / millimetres(units)
        except InputError:
            raise InputError(
                f'.solver: the default for land analyses snow depth, but the variable is in "{units}". '
                f"Name the snow depth in `variables`, or {remedy}."
            ) from None
        if unstated(units):
            logging.getLogger("coupledda").warning(
                "The land component's variable states no units, and is taken for a snow depth in mm with a "
                "background error of 30. If it is not, %s.",
                remedy,
            )
        return {"type": "letkf_oi", "background_error": error}

    def default_localization(self) -> list[Mapping[str, Any]]:
        return [{"type": "brasnett", "support": "250 km", "max_obs": 50}]

    def default_constraints(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Constraint, ...]:
        grids = {ensemble.fields[name].grid for name in analysed}
        flat = [name for name, field in ensemble.fields.items() if field.grid in grids and field.levels == 1]
        land = _found(ensemble, flat, "slmsk|landmask", "land_binary_mask")[:1]
        masks = [Mask.model_validate({"field": name, "in": 1}) for name in land]
        if "vtype" in flat:
            masks.append(Mask.model_validate({"field": "vtype", "not_in": _GLACIER}))
        depths = _found(ensemble, analysed, _SNOW_DEPTH, "surface_snow_thickness")
        amounts = _found(ensemble, analysed, _SNOW_WATER, "surface_snow_amount")
        pack = self._pack(ensemble, "snodl" if "snodl" in depths else depths[0], flat) if depths else None
        if pack is None:
            return (*masks, *_non_negative((*depths, *amounts)))
        others = tuple(name for name in (*depths, *amounts) if name not in dict(pack).values())
        return (*masks, pack, *_non_negative(others))

    def _pack(self, ensemble: Ensemble, depth: str, flat: list[str]) -> Snow | NoahMP | None:
        """The constraint that keeps the rest of the snow pack in step with its depth, if there is a rest."""
        stored = [name for name in flat if ensemble.fields[name].writable]
        waters = _found(ensemble, stored, _SNOW_WATER, "surface_snow_amount")
        if ensemble.fields[depth].levels > 1 or not waters:
            return None
        water = _FV3_WATER[depth] if _FV3_WATER.get(depth) in stored else waters[0]
        if "snowxy" not in stored:
            return Snow(depth=depth, water_equivalent=water)
        fractional = depth == "snodl" and {"snwdph", "sheleg", "land_frac"} <= set(flat)
        return NoahMP(
            depth=depth,
            water_equivalent=water,
            previous_water_equivalent="sneqvoxy" if "sneqvoxy" in stored else None,
            land_fraction="land_frac" if fractional else None,
            cell_depth="snwdph" if fractional else None,
            cell_water_equivalent="sheleg" if fractional else None,
        )


class Aerosol(Kind):
    """Gaspari-Cohn localization; species are never negative."""

    type: Literal["aerosol"] = "aerosol"

    def default_variables(self, ensemble: Ensemble, default_solver: bool = True) -> tuple[str, ...]:
        """Restarts hold the weather beside the species, and only the species are this component's."""
        from coupledda.components.operators.optics import DEFAULT_SPECIES

        stored = [name for name, field in ensemble.fields.items() if field.writable]
        known = [name for name in stored if name.lower() in DEFAULT_SPECIES]
        weather = _found(ensemble, stored, _HUMIDITY, "specific_humidity", "relative_humidity")
        species = _species(ensemble, tuple(n for n in ensemble.default_variables if n not in weather))
        return tuple(known) or species or ensemble.default_variables

    def default_localization(self) -> list[Mapping[str, Any]]:
        return [{"type": "gaspari_cohn", "support": "2500 km"}]

    def default_constraints(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Constraint, ...]:
        return _non_negative(_species(ensemble, analysed))
