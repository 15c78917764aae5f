import numpy as np
import pytest

from hpc_rco.mesh.base import Block
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.projection import project


@pytest.mark.parametrize("name", ["triangle", "triangle6", "quad", "quad8"])
def test_a_point_beside_a_skewed_face_lands_on_its_nearest(name):
    face = shape(name)
    nodes = face.nodes @ np.array([[4.0, 0, 0], [3, 1, 0]])
    block = Block(face, np.arange(len(nodes))[None], np.zeros(1, int))
    points = np.array([[2, -0.1, 0.5], [1.4, 0.8, 0.5], [-0.3, -0.4, 0.5], [2, 0.3, 0.5]])
    found = project(points, [block], nodes, reach=2)
    landings = np.einsum("pn,pnd->pd", found.weights, nodes[found.nodes])
    assert landings[:, :2] == pytest.approx(np.array([[2, 0], [1.5, 0.5], [0, 0], [2, 0.3]]))
    assert found.overhangs == pytest.approx([0.1, np.sqrt(0.1), 0.5, 0])
    assert found.gaps == pytest.approx([0.5] * 4)
