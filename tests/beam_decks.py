"""Decks of a beam of four bricks, and ways to compare their readings."""

import re
import shutil
import subprocess

import meshes
import numpy as np
import pytest

from hpc_rco.readers.meshes import read_mesh

POINTS, BLOCKS = meshes.box("hexahedron", [4, 1, 1])
TIP, OTHER = (POINTS.tolist().index(point) + 1 for point in ([4, 1, 1], [2, 0, 1]))
HELD = "*BOUNDARY\nLEFT, 1, 3\n"

needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")


def step(*lines, header="*STEP"):
    return "\n".join([header, "*STATIC", *lines, "*END STEP\n"])


def beam(rest, **options):
    return meshes.deck(POINTS, BLOCKS, rest, **options)


def read(folder, text, dialect=None):
    (folder / "part.inp").write_text(text)
    return read_mesh(folder / "part.inp", dialect)


def model(mesh):
    """What decides the answer, in a form that does not depend on the order of a deck's lines."""
    at = [tuple(point) for point in mesh.points.tolist()]
    loads = []
    for pattern in mesh.steps.values():
        forces, pressures = np.zeros_like(mesh.points), np.zeros((len(mesh.cell_labels), 6))
        np.add.at(forces, pattern.nodes, pattern.forces)
        np.add.at(pressures, tuple(pattern.sides.T), pattern.pressures)
        loaded = {at[node]: forces[node].tolist() for node in forces.any(axis=1).nonzero()[0]}
        loads.append((loaded, pressures.tolist()))
    return {
        "cells": [mesh.points[nodes].tolist() for _, nodes in mesh.blocks],
        "properties": {key: values.tolist() for key, values in mesh.properties.items()},
        "supports": sorted((at[node], axis) for node, axis in mesh.supports.tolist()),
        "loads": loads,
    }


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def line_of(text, start):
    """The number of the last line that starts so."""
    return max(n for n, line in enumerate(text.splitlines(), 1) if line.startswith(start))


def run_calculix(folder, text):
    """What it prints to its .dat file."""
    (folder / "job.inp").write_text(text)
    subprocess.run(["ccx", "job"], cwd=folder, check=True, capture_output=True)
    return (folder / "job.dat").read_text()


def calculix_compliances(folder, text):
    request = "*EL PRINT, ELSET=EALL, TOTALS=ONLY\nELSE\n*END STEP"
    printed = run_calculix(folder, text.replace("*END STEP", request))
    return 2 * np.array(re.findall(r"total internal energy.*\s+(\S+)", printed), float)
