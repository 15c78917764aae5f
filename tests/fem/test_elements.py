import meshes
import meshio
import numpy as np
import pytest
import skfem
from problems import ROOT, on_root, rough_design
from skfem.helpers import dot
from skfem.io.meshio import from_meshio
from skfem.models.elasticity import lame_parameters, linear_elasticity

import hpc_rco
from hpc_rco.mesh.shapes import NAMES, shape
from hpc_rco.readers.meshes import gmsh

SOLID = {"continuation": {"penalty": [1], "beta": [0]}, "design": {"filter": "none"}}
KINDS = [
    *(name for name in NAMES if "line" not in name),
    ["quad", "triangle"],
    ["hexahedron20", "wedge15"],
]


def saved(folder, points, blocks):
    """As Gmsh 2.2, which has every kind of cell."""
    numbers = {name: number for number, name in gmsh._TYPES.items()}
    lines = ["$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes", str(len(points))]
    lines += [
        f"{n} " + " ".join(map(repr, [*p, 0.0][:3])) for n, p in enumerate(points.tolist(), 1)
    ]
    cells = [(name, cell) for name, block in blocks for cell in block + 1]
    lines += ["$EndNodes\n$Elements", str(len(cells))]
    for n, (name, cell) in enumerate(cells, 1):
        order = gmsh._ORDERS.get(shape(name).family, range(99))[: len(cell)]
        lines.append(f"{n} {numbers[name]} 0 " + " ".join(map(str, cell[np.argsort(order)])))
    on_root(lambda: (folder / "m.msh").write_text("\n".join(lines) + "\n$EndElements\n"))
    return str(folder / "m.msh")


@pytest.mark.mpi
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_distorted_cells_pass_the_patch_test(kind, folder):
    """Pressures on a box with sliding supports give a constant stress, whose energy is known."""
    dim = shape(kind if isinstance(kind, str) else kind[0]).dim
    counts, young, poisson = [3, 2, 2][:dim], 7.0, 0.3
    stress = -np.array([2.0, -1.0, 0.5][:dim])
    config = {
        "mesh": {"file": saved(folder, *meshes.box(kind, counts, warp=0.15))},
        "material": {"young": young, "poisson": poisson},
        "supports": [{"where": {axis: 0}, "fix": axis} for axis in "xyz"[:dim]],
        "loads": [{"where": {a: n}, "pressure": -s} for a, n, s in zip("xyz", counts, stress)],
        **SOLID,
    }
    result = hpc_rco.evaluate(config, loads={"amplitudes": [[1] * dim]})
    strain = ((1 + poisson) * stress - poisson * stress.sum()) / young
    assert result.compliances[0] == pytest.approx(stress @ strain * np.prod(counts), rel=1e-9)
    assert result.von_mises == pytest.approx(
        np.sqrt(1.5 * stress @ stress - 0.5 * stress.sum() ** 2), rel=1e-7
    )


@pytest.mark.parametrize(
    ("kind", "element"),
    [
        ("triangle", skfem.ElementTriP1),
        ("triangle6", skfem.ElementTriP2),
        ("quad", skfem.ElementQuad1),
        ("quad8", skfem.ElementQuadS2),
        ("quad9", skfem.ElementQuad2),
        ("tetra", skfem.ElementTetP1),
        ("tetra10", skfem.ElementTetP2),
        ("hexahedron", skfem.ElementHex1),
        ("hexahedron20", skfem.ElementHexS2),
        ("hexahedron27", skfem.ElementHex2),
    ],
)
def test_a_bent_beam_of_varying_modulus_matches_scikit_fem(kind, element, folder):
    dim = shape(kind).dim
    counts, force = [4, 2, 1][:dim], np.array([0.3, -1, 0.5][:dim])
    points, blocks = meshes.box(shape(kind).family, counts)
    mesh = from_meshio(meshio.Mesh(points, blocks), force_meshio_type=blocks[0][0])
    x = rough_design(len(blocks[0][1]))
    basis = skfem.Basis(mesh, skfem.ElementVector(element()), intorder=4)
    elastic = linear_elasticity(*lame_parameters(1.0, 0.3)).form
    stiffness = skfem.BilinearForm(
        lambda u, v, w: (1e-3 + 0.999 * x[:, None]) * elastic(u, v, w)
    ).assemble(basis)
    end = basis.boundary(lambda p: np.isclose(p[0], 4))
    load = skfem.LinearForm(lambda v, _: dot(force[:, None, None] / 2, v)).assemble(end)
    expected = load @ skfem.solve(
        *skfem.condense(stiffness, load, D=basis.get_dofs(lambda p: np.isclose(p[0], 0)))
    )

    config = {
        "mesh": {
            "file": saved(folder, *meshes.box(kind, counts)),
            **({"plane": "strain"} if dim == 2 else {}),
        },
        "supports": [{"where": {"x": 0}}],
        "loads": [{"where": {"x": 4}, "force": force}],
        **SOLID,
    }
    assert hpc_rco.evaluate(config, x).compliances[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "plane", "expected"),
    [
        ("2d", "strain", [3325.22808, 4172.01473, 52882.3620, 63.1391364]),
        ("2d", "stress", [3635.98690, 4557.91323, 57734.9058, 69.0650290]),
        ("3d", None, [6995.05351, 5111.99732, 55864.4399, 584.033841]),
    ],
)
def test_the_solid_design_has_the_reference_values_on_the_papers_loads(name, plane, expected):
    """The digits are those of an independent calculation on the same scenario files.

    It took scikit-fem 12's matrix of a unit square or cube, assembled it with SciPy, and solved
    for the ten patterns with MUMPS. The std divides by n - 1. For plane strain the paper has 3328.7
    and 4172.8, since its code lets forces on clamped nodes add some compliance.
    """
    config = hpc_rco.load_config(ROOT / f"configs/paper/{name}_mean.toml", {"mesh.plane": plane})
    summary = hpc_rco.evaluate(config).summary
    assert [summary[key] for key in ("mean", "std", "max", "min")] == pytest.approx(
        expected, rel=1e-6
    )
    assert (summary["scenarios"], summary["load_rank"]) == (1000, 10)


@pytest.mark.mpi
def test_a_line_load_gives_the_first_compliance_of_topopt_in_petsc():
    result = hpc_rco.evaluate(ROOT / "configs/single_load.toml", 0.12)
    assert result.summary["mean"] == pytest.approx(26.0918, abs=5e-5)
