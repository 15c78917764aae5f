"""Several CENTRIF loads on one element, which Abaqus adds and of which CalculiX keeps one."""

import logging

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.readers.abaqus.body_loads import BodyLoad
from hpc_rco.readers.abaqus.conditions import ConditionReader

log = logging.getLogger(__name__)


def _rank(load: BodyLoad) -> str:
    """CalculiX sorts by name, to which it has added an E if that is a set's."""
    return load.where if load.where.isdigit() else load.where + "E"


class Rotations:
    """It is given the steps in their order."""

    def __init__(self, reader: ConditionReader) -> None:
        self._targets, self._dialect = reader.body_loads.targets, reader.dialect
        self._earlier: set[BodyLoad] = set()
        self._told: set[str] = set()

    def _warn(self, load: BodyLoad, message: str) -> None:
        text = str(self._targets[load.where][1].error(f"*DLOAD of type CENTRIF {message}"))
        if text not in self._told:
            self._told.add(text)
            log.warning("%s", text)

    def _shared(self, load: BodyLoad, other: BodyLoad) -> Array:
        return np.intersect1d(self._targets[load.where][0], self._targets[other.where][0])

    def spared(self, sizes: dict[BodyLoad, float]) -> dict[BodyLoad, Array]:
        """For some of a step's loads, the elements of its set that it does not act on.

        In CalculiX an element takes the CENTRIF of the set whose name sorts last, even a zero.
        """
        loads = sorted((load for load in sizes if load.kind == "CENTRIF"), key=_rank)
        removed, spared = self._earlier - set(loads), dict[BodyLoad, Array]()
        self._earlier |= set(loads)
        for place, load in enumerate(loads):
            line = self._targets[load.where][1]
            for other in loads[place + 1 :]:
                if not (sizes[load] or sizes[other]) or not len(
                    shared := self._shared(load, other)
                ):
                    continue
                if not self._dialect.is_calculix:
                    how = "adds to another on the same elements in Abaqus, and not in CalculiX"
                    if sizes[load]:
                        self._dialect.differs(line, f"*DLOAD of type CENTRIF {how}")
                elif other.where == load.where:
                    raise line.error(
                        f"*DLOAD of type CENTRIF turns {load.where} about a second axis, and "
                        "CalculiX keeps only one for an element; use one axis for each set"
                    )
                elif sizes[load]:
                    spared[load] = np.union1d(spared.get(load, shared), shared)
                    self._warn(load, f"gives way to that on {other.where}, as in CalculiX")
            hidden = (each for each in removed if _rank(each) >= _rank(load))
            if self._dialect.is_calculix and any(len(self._shared(load, e)) for e in hidden):
                # A fault of that solver, which no deck's author means.
                self._warn(load, "acts here. CalculiX 2.20 can drop it for one that OP=NEW removed")
        return spared
