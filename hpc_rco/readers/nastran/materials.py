"""Each cell's material, by way of its property card."""

import logging
from collections.abc import Collection
from functools import cached_property

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.formulations import Formulation
from hpc_rco.readers.nastran.cards import Bulk, Fields, only
from hpc_rco.readers.nastran.cells import Cells

log = logging.getLogger(__name__)

PROPERTY_CARDS = (
    "PSOLID", "PLSOLID", "PCOMPS", "PCOMPLS", "PGASK", "PSHELL", "PSHEAR", "PPLANE", "PLPLANE",
    "PCOMP", "PCOMPG", "PCOMPP", "PBAR", "PBARL", "PBEAM", "PBEAML", "PBCOMP", "PROD", "PBUSH",
    "PBUSH1D", "PGAP",
)  # fmt: skip
MATERIAL_CARDS = (
    "MAT1", "MAT2", "MAT3", "MAT8", "MAT9", "MAT9ORT", "MAT10", "MAT11", "MAT12", "MATORT", "MATHE",
    "MATHP",
)  # fmt: skip
#: What a config gets that states no material.
_DEFAULTS = {"young": 1.0, "poisson": 0.3, "density": 0.0}


def _elastic(fields: Fields, lone_poisson: float) -> tuple[float, float]:
    """Young's modulus and Poisson's ratio, from any two of E, G and NU = E / (2 G) - 1."""
    young, shear, poisson = fields.real(1), fields.real(2), fields.real(3)
    if not fields.text(3) and young and shear:
        poisson = young / (2 * shear) - 1
    elif not fields.text(3):
        poisson = lone_poisson
        log.warning("%s", fields.error(f"has neither G nor NU, so Poisson's ratio is {poisson:g}"))
    elif not young:
        young = 2 * shear * (1 + poisson)
    if young <= 0 or not -1 < poisson < 0.5:
        raise fields.error("needs a positive modulus, and a Poisson's ratio between -1 and 0.5")
    if shear and abs(2 * shear * (1 + poisson) / young - 1) > 0.01:
        log.warning("%s", fields.error("has a G that does not fit its E and NU, and is not used"))
    return young, poisson


class Materials:
    def __init__(self, bulk: Bulk, cells: Cells, mass_scale: float) -> None:
        """`mass_scale` is PARAM WTMASS, for files that give weights in place of masses."""
        self._mass_scale = mass_scale
        self._bulk, self._cells = bulk, cells
        self.property_cards = bulk.by_set(PROPERTY_CARDS)
        self._has_materials = any(name in bulk.by_name for name in MATERIAL_CARDS)
        self._numbers, self._first_cells, self._place = np.unique(
            cells.properties, return_index=True, return_inverse=True
        )

    @cached_property
    def _material_cards(self) -> dict[int, list[Fields]]:
        return self._bulk.by_set(MATERIAL_CARDS)

    def _material(self, number: int, first_cell: int) -> Fields:
        """The MAT1 card of a property."""
        if number not in self.property_cards:
            if not self.property_cards and len(self._material_cards) == 1:
                return self._isotropic(*self._material_cards)
            element = self._cells.cards[first_cell].fields()
            raise element.error(f"has the property {number}, which is not defined")
        wanted = ("PSOLID",) if self._cells.dim == 3 else ("PSHELL", "PSHEAR", "PPLANE")
        definitions = self.property_cards[number]  # older solvers count each kind separately
        section = only([each for each in definitions if each.card.name in wanted] or definitions)
        if section.card.name not in wanted:
            raise section.error(f"is not supported; only {wanted[0]} is")
        if section.card.name == "PSOLID" and "FLUID" in section.text(6):
            raise section.error("is a fluid, which is not supported")
        if section.integer(1) not in self._material_cards:
            raise section.error(f"has the material {section.text(1)}, which no MAT1 defines")
        return self._isotropic(section.integer(1))

    def _isotropic(self, number: int) -> Fields:
        material = only(self._material_cards[number])
        if material.card.name != "MAT1":
            raise material.error("is not supported; only the isotropic MAT1 is")
        return material

    def _of_properties(self) -> list[Fields]:
        return list(map(self._material, self._numbers.tolist(), self._first_cells.tolist()))

    def _constants(self, lone_poisson: float) -> dict[str, Array]:
        materials = self._of_properties()
        distinct = {fields.integer(0): fields for fields in materials}
        constants = {number: _elastic(fields, lone_poisson) for number, fields in distinct.items()}
        young, poisson = np.array([constants[fields.integer(0)] for fields in materials]).T
        values = {"young": young[self._place], "poisson": poisson[self._place]}
        for fields in distinct.values():
            if fields.real(4) < 0:
                raise fields.error("has a negative density")
        if (densities := np.array([fields.real(4) for fields in materials])).any():
            values["density"] = self._mass_scale * densities[self._place]
        return values

    def formulations(self) -> dict[str, Array]:
        """The cells' property "formulation", by the fields IN and ISOP of their PSOLID.

        Where they are blank, a brick is fully integrated, as it is under a config with its own
        supports. So one file has the same elements under any config.
        """
        rules = []
        for number in self._numbers.tolist():
            cards = self.property_cards.get(number, [])
            solid = next((each for each in cards if each.card.name == "PSOLID"), None)
            network, scheme = (solid.text(3), solid.text(5)) if solid else ("", "")
            is_full = scheme in ("1", "FULL")
            has_bubble = network in ("0", "BUBBLE") or scheme in ("0", "REDUCED")
            rules.append((is_full, has_bubble and not is_full, network in ("2", "TWO")))
        is_plain, bends, has_two_points = np.array(rules)[self._place].T
        if (self._cells.are("hexahedron") & ~is_plain & ~bends).any():
            log.info(
                "note: CHEXA with 8 nodes is fully integrated here, and so is stiffer in bending "
                "than Nastran's on a coarse mesh; IN = BUBBLE on its PSOLID makes it bend alike"
            )
        result = np.zeros(len(self._place), np.int8)
        result[bends & self._cells.are("hexahedron")] = Formulation.INCOMPATIBLE
        result[has_two_points & self._cells.are("hexahedron20")] = Formulation.REDUCED
        if self._cells.are("wedge").any():
            log.info(
                "note: CPENTA with 6 nodes is fully integrated here, and so can be several times "
                "as stiff in bending as in Nastran on a coarse mesh"
            )
        return {"formulation": result} if result.any() else {}

    def of_deck(self) -> dict[str, Array]:
        """`young`, `poisson` and `density` for each cell, as far as the file has them."""
        if not self._has_materials:
            log.info("note: the file has no material, so every cell gets [material]")
            return {}
        return self._constants(lone_poisson=0.0)

    def of_mesh(self, stated: Collection[str]) -> dict[str, Array]:
        """Only what differs from the config's material, since the mesh's digest covers it.

        So a stored run resumes just if the file leaves its material as it was.
        """
        if not self._has_materials:
            return {}
        if "young" in stated:
            default = "" if "poisson" in stated else ", with the default Poisson's ratio of 0.3,"
            log.info("note: the config's [material]%s replaces the file's", default)
            return {}
        try:
            constants = self._constants(_DEFAULTS["poisson"])
        except InputError as error:
            raise type(error)(f"{error}. Or give the config a material.young") from None
        return {
            key: values
            for key, values in constants.items()
            if key not in stated and (values != _DEFAULTS[key]).any()
        }
