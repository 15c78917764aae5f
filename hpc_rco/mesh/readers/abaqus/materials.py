"""A deck's materials, and the sections that give them to elements."""

import logging

import numpy as np

from hpc_rco.errors import InputError, suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.readers.abaqus.cards import Card
from hpc_rco.mesh.readers.abaqus.geometry import ID_SPAN, DeckMesh, Scope

log = logging.getLogger(__name__)

KEYWORDS = ("MATERIAL", "ELASTIC", "SOLIDSECTION")


def _elastic(card: Card) -> tuple[float, float]:
    card.allow("TYPE")
    if card.parameters.get("TYPE", "ISO").upper() not in ("ISO", "ISOTROPIC"):
        raise card.error(
            f"of type {card.parameters['TYPE']} is not supported; only isotropic materials are"
        )
    if len(card.data) != 1 or not 1 <= len(fields := card.data[0].fields()) <= 3:
        raise card.error(
            "needs one line with Young's modulus and Poisson's ratio; a table by temperature is "
            "not supported"
        )
    young, poisson = map(card.data[0].number, [*fields, ""][:2])
    if young <= 0 or not -1 < poisson < 0.5:
        raise card.data[0].error(
            "*ELASTIC needs a positive modulus, and a Poisson's ratio between -1 and 0.5"
        )
    return young, poisson


def _materials(cards: list[tuple[Card, Scope]]) -> dict[str, tuple[float, float]]:
    materials, name = {}, None
    for card, _ in cards:
        if card.keyword == "MATERIAL":
            name = card.required("NAME").upper()
        elif card.keyword == "ELASTIC":
            if name is None or name in materials:
                raise card.error("needs a *MATERIAL of its own above it")
            materials[name] = _elastic(card)
    return materials


def cell_properties(
    cards: list[tuple[Card, Scope]], mesh: DeckMesh, is_cell: Array, dim: int
) -> dict[str, Array]:
    """`young`, `poisson` and in 2D `thickness`, for the elements that are cells."""
    materials, values = _materials(cards), np.full((len(is_cell), 3), np.nan)
    sections = [(card, scope) for card, scope in cards if card.keyword == "SOLIDSECTION"]
    for card, scope in sections:
        card.allow("ELSET", "MATERIAL", "ORIENTATION", "CONTROLS")
        members = mesh.find("ELSET", card.required("ELSET"), scope, card.line)
        if (name := card.required("MATERIAL").upper()) not in materials:
            raise card.error(
                f"names the material {name}, which has no *ELASTIC; {suggest(name, materials)}"
            )
        if not is_cell[members].all():
            raise card.error(
                f"is given to trusses or plane elements in a {dim}D model, which is not supported"
            )
        first = [line.number(text) for line in card.data[:1] for text in line.fields()[:1] if text]
        thickness = first[0] if first and dim == 2 else 1.0
        if thickness <= 0:
            raise card.error("needs a positive thickness")
        earlier, section = values[members], (*materials[name], thickness)
        if (np.isfinite(earlier) & (earlier != section)).any():
            raise card.error("covers elements that already have a different section")
        values[members] = section
    if not sections:
        if len(materials) > 1:
            raise InputError(
                "it has several materials and no *SOLID SECTION to say which goes where"
            )
        log.info(
            "note: the deck has no section, so every cell gets %s",
            "its one material" if materials else "[material]",
        )
        return {
            key: np.full(is_cell.sum(), value)
            for both in materials.values()
            for key, value in zip(("young", "poisson"), both)
        }
    if len(bare := np.flatnonzero(is_cell & np.isnan(values[:, 0]))):
        raise InputError(
            f"{len(bare)} elements have no *SOLID SECTION, such as "
            f"{mesh.element_keys[bare[0]] % ID_SPAN}"
        )
    return dict(zip(("young", "poisson", "thickness")[: 5 - dim], values[is_cell].T))
