"""Loads that a later step replaces only in part, or only in one of the solvers."""

import numpy as np

from hpc_rco.readers.abaqus.body_loads import BodyLoad
from hpc_rco.readers.abaqus.conditions import ConditionReader, Place
from hpc_rco.readers.abaqus.dialect import ADVICE
from hpc_rco.readers.abaqus.history import Changes


def check_body_loads(steps: list[Changes], reader: ConditionReader) -> None:
    """Abaqus replaces a body load element by element, and CalculiX only under the same name."""
    if reader.dialect.is_calculix:
        return
    targets, earlier = reader.body_loads.targets, set[tuple[str, str]]()
    for step in (step for step in steps if not step.is_perturbation):
        if step.reset("DLOAD"):
            earlier = set()
        new = {(p.kind, p.where) for p in step.values["DLOAD"] if isinstance(p, BodyLoad)}
        for kind, kept in earlier - new:
            for elements, line in (targets[where] for each, where in new if each == kind):
                if np.isin(elements, targets[kept][0]).any():
                    raise line.error(
                        f"*DLOAD of type {kind} covers elements that an earlier step loads under "
                        f"another name; restate the loads with OP=NEW, or {ADVICE}"
                    )
        earlier |= new


def settle_spread_loads(model: Changes, steps: list[Changes], reader: ConditionReader) -> None:
    """CalculiX turns a load on a distributing coupling into forces on its surface at once.

    So it replaces every earlier point load on the coupling or the surface. In that dialect, the
    step is given a 0 for each of those.
    """
    dialect = reader.dialect
    for reference, surface in reader.dofs.spreaders.items():
        carriers = {reference, *reader.dofs.rotations_of(np.array([reference]))}
        nodes = carriers | set(surface.tolist())
        earlier: set[Place] = {p for p, v in model.values["CLOAD"].items() if v and p[0] in nodes}
        for step in steps:
            values, card = step.values["CLOAD"], step.first("CLOAD")
            if step.reset("CLOAD") or step.is_perturbation:
                earlier = set()
            new = {place for place in values if place[0] in nodes}
            kept = earlier - new
            is_spread = any(place[0] in carriers for place in new)
            if card and new and kept and (is_spread or any(p[0] in carriers for p in kept)):
                how = "replaces earlier loads on a distributing coupling or its surface in CalculiX"
                if dialect.is_calculix and not is_spread:
                    raise card.error(f"{how}, node by node; restate the loads with OP=NEW")
                dialect.differs(card.line, f"{card.title} {how}, and adds to them in Abaqus")
                if dialect.is_calculix:
                    values |= dict.fromkeys(kept, 0.0)
                    kept = set()
            earlier = kept | {place for place in new if values[place]}
