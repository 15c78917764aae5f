"""A deck's materials, and the sections that give them to elements."""

import logging

import numpy as np

from hpc_rco.errors import InputError, suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.readers.abaqus.cards import Card, DeckError, Line
from hpc_rco.readers.abaqus.dialect import Dialect
from hpc_rco.readers.abaqus.geometry import DeckMesh
from hpc_rco.readers.abaqus.instances import ID_SPAN, Cards
from hpc_rco.readers.abaqus.names import Names
from hpc_rco.readers.abaqus.sets import Sets

log = logging.getLogger(__name__)


def _constants(line: Line, fields: list[str]) -> tuple[float, float]:
    """Young's modulus and Poisson's ratio. A third field is the temperature that they hold at."""
    if len(fields) > 3:
        raise line.error(
            "*ELASTIC needs Young's modulus, Poisson's ratio and at most a temperature"
        )
    young, poisson = map(line.number, [*fields, ""][:2])
    if len(fields) == 3 and fields[1] == "0" and fields[2].isdigit() and line.number(fields[2]):
        message = f"Poisson's ratio is 0, at the temperature {fields[2]}. Is that a decimal comma?"
        log.warning("%s", line.error(message))
    if young <= 0 or not -1 < poisson < 0.5:
        raise line.error(
            "*ELASTIC needs a positive modulus, and a Poisson's ratio between -1 and 0.5"
        )
    return young, poisson


def _elastic(card: Card) -> tuple[float, float]:
    card.allow("TYPE", "MODULI")  # MODULI acts only beside *VISCOELASTIC
    if card.option("TYPE", "ISO") not in ("ISO", "ISOTROPIC"):
        raise card.error(
            f"of type {card.parameters['TYPE']} is not supported; only isotropic materials are"
        )
    constants = {_constants(line, fields) for line, fields in card.rows()}
    if len(constants) != 1:
        raise card.error(
            "needs one line with Young's modulus and Poisson's ratio; a table by temperature is "
            "not supported"
        )
    return constants.pop()


def _materials(cards: Cards, names: Names) -> dict[str, tuple[float, float]]:
    """By the key of each name. A material may be repeated, but not changed."""
    materials: dict[str, tuple[float, float]] = {}
    key = None
    for card, _ in cards:
        if card.keyword == "MATERIAL":
            key = names.key(card.required("NAME"))
        elif card.keyword == "ELASTIC":
            constants = _elastic(card)
            if key is None or materials.setdefault(key, constants) != constants:
                raise card.error("needs a *MATERIAL of its own above it, with a name of its own")
    return materials


def _density(card: Card) -> float | DeckError:
    """Or else its fault, which matters only if a load needs the density."""
    try:
        card.allow()
        values = {line.number(fields[0]) for line, fields in card.rows()}
    except DeckError as error:
        return error
    if len(values) != 1 or min(values) < 0:
        return card.error("needs one value of 0 or more; a table by temperature is not supported")
    return values.pop()


class Densities:
    """Of the cells. A cell has none until `assign` gives it a material that has one."""

    def __init__(self, cards: Cards, names: Names, count: int) -> None:
        self._of_materials: dict[str, float | DeckError] = {}
        self._values = np.full(count, np.nan)
        self._faults: list[tuple[Array, DeckError]] = []
        key = None
        for card, _ in cards:
            if card.keyword == "MATERIAL":
                key = names.key(card.required("NAME"))
            elif card.keyword == "DENSITY" and key is not None:
                density = _density(card)
                if self._of_materials.setdefault(key, density) != density:
                    self._of_materials[key] = card.error("gives its material a second density")

    def assign(self, cells: Array, material: str) -> None:
        density = self._of_materials.get(material, np.nan)
        if isinstance(density, DeckError):
            self._faults.append((cells, density))
            density = np.nan
        self._values[cells] = density

    def is_given(self, cells: Array) -> Array:
        """For each of these cells. It raises the fault of a density that one of them needs."""
        given = np.isfinite(self._values[cells])
        for faulty, error in self._faults:
            if np.isin(cells[~given], faulty).any():
                raise error
        return given

    def properties(self) -> dict[str, Array]:
        """`density`, with 0 for the cells that have none, unless that is all of them."""
        values = np.nan_to_num(self._values)
        return {"density": values} if values.any() else {}


def _thickness(card: Card, dim: int) -> float:
    fields = card.data[0].fields() if card.data else []
    if dim == 3 or not fields or not fields[0]:
        return 1.0
    if (thickness := card.data[0].number(fields[0])) <= 0:
        raise card.error("needs a positive thickness")
    if len(fields) > 1 and fields[0].isdigit() and fields[1].strip("0").isdigit():
        message = (
            f"the thickness is {fields[0]}, and {fields[1]} is ignored. Is that a decimal comma?"
        )
        log.warning("%s", card.data[0].error(message))
    return thickness


def _without_sections(materials: dict[str, tuple[float, float]], count: int) -> dict[str, Array]:
    if len(materials) > 1:
        raise InputError("it has several materials and no *SOLID SECTION to say which goes where")
    source = "its one material" if materials else "[material]"
    log.info("note: the deck has no section, so every cell gets %s", source)
    if not materials:
        return {}
    young, poisson = next(iter(materials.values()))
    return {"young": np.full(count, young), "poisson": np.full(count, poisson)}


def cell_properties(
    cards: Cards, mesh: DeckMesh, sets: Sets, dialect: Dialect
) -> tuple[dict[str, Array], Densities]:
    """`young`, `poisson` and in 2D `thickness`, for each cell. And the cells' densities."""
    definitions = [(c.required("NAME"), c.line) for c, _ in cards if c.keyword == "MATERIAL"]
    names = Names(definitions, dialect)
    materials = _materials(cards, names)
    sections = [(card, scope) for card, scope in cards if card.keyword == "SOLIDSECTION"]
    count = int(mesh.is_cell.sum())
    densities = Densities(cards, names, count)
    if not sections:
        for key in materials:
            densities.assign(np.arange(count), key)
        return _without_sections(materials, count), densities
    values = np.full((len(mesh.is_cell), 3), np.nan)
    for card, scope in sections:
        card.allow("ELSET", "MATERIAL", "ORIENTATION", "CONTROLS", "OFFSET")
        members = sets.named("ELSET", card.required("ELSET"), scope, card.line).items
        name = card.required("MATERIAL")
        if names.key(name) not in materials:
            raise card.error(
                f"names the material {name}, which has no *ELASTIC; {suggest(name, names.known())}"
            )
        if not mesh.is_cell[members].all():
            raise card.error(
                f"is given to trusses or plane elements in a {mesh.dim}D model, which is not "
                "supported"
            )
        earlier = values[members]
        section = (*materials[names.key(name)], _thickness(card, mesh.dim))
        if changed := (np.isfinite(earlier) & (earlier != section)).any(axis=1).sum():
            message = f"replaces the earlier section of {changed} of its elements"
            log.info("note: %s", card.error(message))
        values[members] = section
        densities.assign(mesh.cell_of[members], names.key(name))
    if len(bare := np.flatnonzero(mesh.is_cell & np.isnan(values[:, 0]))):
        raise mesh.by_card(bare[:1])[0][0].card.error(
            f"has element {mesh.element_keys[bare[0]] % ID_SPAN}, one of {len(bare)} elements "
            "that have no *SOLID SECTION"
        )
    keys = ("young", "poisson", "thickness") if mesh.dim == 2 else ("young", "poisson")
    return dict(zip(keys, values[mesh.is_cell].T)), densities
