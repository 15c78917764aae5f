import re

import numpy as np
import pytest
from beam_decks import HELD, calculix_compliances, line_of, needs_calculix, read, step, warnings
from joined_decks import (
    CORNER,
    DECKS,
    FORCE,
    SHEAR,
    TIE,
    TILTED,
    WEIGHTED,
    bar,
    coupling,
    loads,
    spring,
    two_blocks,
)
from problems import write

from hpc_rco import InputError, evaluate
from hpc_rco.problem.meshing import read_and_distribute

YOUNG, AREA, INERTIA = 200, 4, 16 / 12


def compliances(folder, text, dialect=None, **tables):
    mesh = {"file": write(folder / "part.inp", text), "dialect": dialect}
    config = {"mesh": mesh, "design": {"filter": "none"}, "run": {"pictures": False}}
    return evaluate(config | tables).compliances


@needs_calculix
@pytest.mark.parametrize("name", DECKS)
def test_every_connection_matches_calculix(folder, name):
    springs = re.findall(r"ELSET=(K\d+)\n\d+, \d+.*\n\*SPRING", DECKS[name])
    text = DECKS[name].replace("*STEP", "\n".join(["*ELSET, ELSET=EALL", *springs, "*STEP"]), 1)
    expected = calculix_compliances(folder, text)
    assert compliances(folder, DECKS[name], "calculix") == pytest.approx(expected, rel=2e-6, abs=0)


def test_a_beam_between_distributing_couplings_stretches_and_bends_freely(folder):
    """They stiffen nothing, so C = F**2 L / (E A) and M**2 L / (E I) for any Poisson's ratio."""
    ends = coupling("DISTRIBUTING", "") + coupling("DISTRIBUTING", "1, 6", "BASE", 901)
    ends += "*NODE\n900, 3, 1\n*BOUNDARY\n901, ENCASTRE\n"
    text = bar(ends + loads("900, 1, 3") + step("*CLOAD, OP=NEW", "900, 6, 2"), "quad8", (3, 2), 0)
    expected = np.array([9 / AREA, 4 / INERTIA]) * 3 / YOUNG * 2  # half as deep
    assert compliances(folder, text) == pytest.approx(expected, rel=1e-9)


def test_the_older_forms_of_abaqus_equal_a_coupling(folder):
    weights = "*SURFACE, NAME=THREE, TYPE=NODE\n{a}, 1.\n{b}, 2.\n{c}, 4.\n"
    pairs = [
        ("*KINEMATIC COUPLING, REF NODE=900\nRIGHT\n", coupling("KINEMATIC", "")),
        (WEIGHTED, weights + coupling("DISTRIBUTING", "", "THREE")),
    ]
    for old, new in pairs:
        found = [compliances(folder, bar(each + HELD + FORCE), "abaqus") for each in (old, new)]
        assert found[0] == pytest.approx(found[1], rel=1e-10)


def test_a_chain_of_kinematic_couplings_is_one_rigid_body(folder):
    lever = "*SURFACE, NAME=LEVER, TYPE=NODE\n900\n" + coupling("KINEMATIC", "", "LEVER", 901)
    force = HELD + loads("901, 2, 1.", "901, 4, 2.")
    chained = compliances(folder, bar(lever + coupling("KINEMATIC", "") + force))
    rigid = compliances(folder, bar("*RIGID BODY, NSET=RIGHT, REF NODE=901\n" + force))
    assert chained == pytest.approx(rigid, rel=1e-10)


def test_a_set_in_an_equation_gives_one_for_each_of_its_nodes(folder):
    """The end stays flat, so with Poisson's ratio 0 a force on any node stretches it evenly."""
    text = bar("*EQUATION\n2\nRIGHT, 1, 1., 900, 1, -1.\n" + HELD + loads("{a}, 1, 2."))
    assert compliances(folder, text, material={"poisson": 0}) == pytest.approx([12 / YOUNG / AREA])


def test_unsorted_sets_pair_their_nodes_as_listed(folder):
    sets = "*NSET, NSET=P{0}\n{{c}}, {{a}}\n*NSET, NSET=Q{0}\n900, 901\n"
    rest = "*EQUATION\n2\nP, 2, 1., Q, 2, -1.\n" + HELD + loads("900, 2, 1.")
    for option, loaded in ((", UNSORTED", "{c}"), ("", "{a}")):
        found = compliances(folder, bar(sets.format(option) + rest))
        assert found == pytest.approx(compliances(folder, bar(HELD + loads(loaded + ", 2, 1."))))


@pytest.mark.parametrize("counts", [([1, 4, 4], [2, 2, 2]), ([1, 4], [2, 2])])
def test_a_tie_passes_an_even_stress_and_is_no_crack(folder, caplog, counts):
    kind, dim = ("hexahedron" if len(counts[0]) == 3 else "quad"), len(counts[0])
    rest = HELD + step("*DSLOAD", "END, P, 3.")
    text = two_blocks(TIE + rest, *((kind, each) for each in counts))
    found = compliances(folder, text, material={"poisson": 0})
    assert found == pytest.approx([9 * 2 ** (dim - 1) * 4 / YOUNG])
    assert not warnings(caplog)


def test_a_tie_that_misses_says_so(folder, caplog):
    with pytest.raises(InputError, match="the body with element 9 free"):
        compliances(folder, two_blocks(TIE + HELD + SHEAR, gap=0.25))
    assert "*TIE leaves 16 of its 16 nodes free" in warnings(caplog)[0]


@pytest.mark.parametrize(("kind", "counts"), [("tetra10", (3, 2, 2)), ("quad", (3, 2))])
def test_tractions_equal_a_force_that_is_spread_over_the_face(folder, kind, counts):
    """A shear keeps its size, and a later traction replaces one of its type in any direction."""
    steps = step("*DSLOAD, FOLLOWER=NO", "END, TRVEC, 5., 3., 4., 0.")
    steps += step("*DSLOAD, OP=NEW", "END, TRSHR, 2., 7., -1., 0.")
    steps += step("*DSLOAD, ORIENTATION=TURNED", "END, TRSHR, 1., 1., 0., 0.")
    turned = "*ORIENTATION, NAME=TURNED\n1., 0., 0., 0., 1., 0.\n3, 90.\n"
    found = compliances(folder, bar(turned + HELD + steps, kind, counts))
    forces = 2 ** (len(counts) - 1) * np.array([[3, 4, 0], [0, -2, 0], [0, 1, 0]])
    spread = [{"where": {"x": 3}, "force": force} for force in forces.tolist()]
    assert found == pytest.approx(compliances(folder, bar(HELD, kind, counts), loads=spread))


def test_a_traction_in_2d_has_the_decks_thickness_and_no_other(folder):
    text = bar(HELD + step("*DLOAD", "3, TRVEC2, 1., 1.", "6, TRVEC2, 1., 1."), "quad", (3, 2))
    text = text.replace("MATERIAL=STEEL\n", "MATERIAL=STEEL\n0.5\n")
    assert compliances(folder, text, material={"poisson": 0}) == pytest.approx([3 / YOUNG])
    with pytest.raises(InputError, match="thickness would not reach"):
        evaluate({"mesh": {"file": str(folder / "part.inp"), "thickness": 2}})


def test_densities_and_point_masses_are_read(folder):
    mass = "*ELEMENT, TYPE=MASS, ELSET=M\n700, 900\n*MASS, ELSET=M\n0.25\n"
    text = bar(mass + coupling("KINEMATIC", "")).replace("*ELASTIC", "*DENSITY\n7.\n*ELASTIC")
    mesh = read(folder, text)
    assert mesh.properties["density"].tolist() == [7] * 12
    assert mesh.labels[mesh.point_masses.nodes].tolist() == [900]
    assert mesh.point_masses.masses.tolist() == [0.25]


IN_CALCULIX = step("*STATIC, SOLVER=SPOOLES")
HELD_SPREADER = coupling("DISTRIBUTING", "") + spring("SPRING1", "900", "1", "2.")


@pytest.mark.parametrize(
    ("rest", "culprit", "message"),
    [
        ("*COUPLING, REF NODE=900, SURFACE=END\n", "*COUPLING", "needs *KINEMATIC or"),
        ("*KINEMATIC\n1, 3\n", "*KINEMATIC", "needs a *COUPLING"),
        (coupling("KINEMATIC", "1, 7"), "1, 7", "from 1 to 6"),
        (coupling("KINEMATIC", "", "EDN"), "*COUPLING", "no surface 'EDN'"),
        (coupling("KINEMATIC", "", more=", INFLUENCE RADIUS=2"), "*COUPLING", "INFLUENCERADIUS"),
        (coupling("KINEMATIC", "1", more=", ORIENTATION=O"), "*COUPLING", "orientation O"),
        (coupling("DISTRIBUTING, WEIGHTING METHOD=CUBIC", ""), "*DISTRIBUTING", "WEIGHTINGMETHOD"),
        (
            "*SURFACE, NAME=TWO, TYPE=NODE\n1\n2\n" + coupling("DISTRIBUTING", "", "TWO"),
            "*COUPLING",
            "lie on one line",
        ),
        (HELD_SPREADER + IN_CALCULIX, "1\n", "nothing but loads"),
        (coupling("KINEMATIC", "") + IN_CALCULIX, "*KINEMATIC", "CalculiX ignores it"),
        (coupling("DISTRIBUTING", "1", node=1) + IN_CALCULIX, "*COUPLING", "joined to more"),
        ("*ELEMENT, TYPE=DCOUP3D\n700, 900\n", "*ELEMENT", "no *DISTRIBUTING COUPLING"),
        ("*EQUATION\n2\n1, 1, 1.\n", "*EQUATION", "lacks the last 1"),
        ("*EQUATION\n2\n1, 1, 1., 2, 1\n", "1, 1, 1.,", "a factor for each term"),
        ("*EQUATION\n2\n1, 1, 1., 2, 5, 1.\n", "1, 1, 1.,", "no degree of freedom 5"),
        ("*EQUATION\n2\n1, 1, 1., LEFT, 2, 1.\n", "1, 1, 1.,", "has 9 nodes in LEFT"),
        ("*TRANSFORM, NSET=LEFT, TYPE=S\n0, 0, 0, 1, 0, 0\n", "*TRANSFORM", "of type S"),
        ("*TRANSFORM, NSET=LEFT\n1, 0, 0, 2, 0, 0\n", "*TRANSFORM", "do not define axes"),
        ("*ELEMENT, TYPE=SPRINGA\n800, 1, 2\n", "*ELEMENT", "has no *SPRING"),
        (spring("SPRINGA", "1, 2", "", "0., 0.\n1., 2.", more=", NONLINEAR"), "*SPRING", "NONLIN"),
        (spring("SPRINGA", "1, 2", "", "-1."), "*SPRING", "of 0 or more"),
        (spring("SPRINGA", "1, 1", "", "1."), "*SPRING", "nodes coincide"),
        ("*TIE, NAME=T, CYCLIC SYMMETRY\nEND, BASE\n", "*TIE", "CYCLICSYMMETRY"),
        (step("*DSLOAD", "END, TRSHR, 1., 1., 0., 0."), "END, TR", "normal to a face"),
        (step("*DSLOAD", "END, TRVEC, 1."), "END, TR", "direction that is not 0"),
        (step("*DSLOAD", "END, TRVECNU, 1."), "END, TR", "TRVECNU is not supported"),
        (step("*DLOAD", "EALL, GRAV, 1., 0, 0, 1"), "EALL, GRAV", "has no *DENSITY"),
        (TILTED + step("*DLOAD, ORIENTATION=TILTED", "EALL, BX, 1."), "*DLOAD", "ORIENTATION"),
    ],
)
def test_a_faulty_connection_is_refused_by_line(folder, rest, culprit, message):
    text = bar(HELD + rest)
    line = text[: text.rindex("\n" + culprit)].count("\n") + 2
    assert culprit.endswith("\n") or line == line_of(text, culprit)
    with pytest.raises(InputError, match=f"^[^:]*part.inp, line {line}: .*{re.escape(message)}"):
        compliances(folder, text)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("rest", "supports", "message"),
    [
        (coupling("KINEMATIC", "1") + HELD + FORCE, [], r"force along y at \(4, 0.7, 0.6\)"),
        (coupling("KINEMATIC", "") + "*BOUNDARY\n900, 1, 5\n" + CORNER, [], "free to rotate"),
        (spring("SPRINGA", "{a}, 901", "", "1.") + HELD + CORNER, [], r"\(5, 3, 1.8\) is in no"),
        (coupling("DISTRIBUTING", "") + HELD + CORNER, [{"where": {"set": "REF"}}], "follows"),
    ],
)
def test_what_nothing_holds_is_named(folder, rest, supports, message):
    with pytest.raises(InputError, match=message):
        compliances(folder, bar(rest), supports=supports)


def test_instances_are_coupled_and_tied_as_abaqus_writes_it(folder):
    """Two copies of the bar in a row, pulled through a reference point: C = F**2 L / (E A)."""
    geometry, material = bar("", warp=0).split("*MATERIAL")
    material, section = material.split("*NODE")[0].split("*SOLID")
    ends = "*SURFACE" + bar("").split("*SURFACE", 1)[1]
    text = f"*Part, name=Bar\n{geometry}*SOLID{section}{ends}*End Part\n*Assembly, name=Assembly\n"
    for name, shift in (("Bar-1", 0), ("Bar-2", 3)):
        text += f"*Instance, name={name}, part=Bar\n{shift}., 0., 0.\n*End Instance\n"
    text += "*Node\n1, 7., 1., 1.\n*Nset, nset=m_Set-1\n1,\n"
    text += "*Coupling, constraint name=Constraint-1, ref node=m_Set-1, surface=Bar-2.END\n"
    text += "*Distributing, weighting method=UNIFORM, rotational coupling=CONTINUUM\n"
    text += "*Tie, name=Constraint-2, adjust=yes, type=SURFACE TO SURFACE\nBar-2.BASE, Bar-1.END\n"
    text += f"*End Assembly\n*MATERIAL{material}*Boundary\nBar-1.LEFT, ENCASTRE\n"
    found = compliances(folder, text + loads("m_Set-1, 1, 2."), material={"poisson": 0})
    assert found == pytest.approx([4 * 6 / YOUNG / AREA])


def test_the_released_digest_has_the_connections_and_no_unused_density(comm, folder):
    """Runs from before densities were read must still resume."""
    plain = bar(spring("SPRING1", "{a}", "2", "20.") + HELD + CORNER)
    texts = plain, plain.replace("*ELASTIC", "*DENSITY\n7.\n*ELASTIC"), plain.replace("20.", "21.")
    digests = [read_and_distribute(comm, write(folder / "m.inp", text)).digests for text in texts]
    released = [each["the mesh, or a file that it includes,"] for each in digests]
    assert released[0] == released[1] != released[2]
    assert digests[0] != digests[1], "a later digest has the density"
