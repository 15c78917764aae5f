"""Part of launch/setup: lay an environment over this interpreter without replacing its stack.

list            print the requirements, with NumPy held and MPI-bound packages left out
extras NAME...  print the requirements of these extras, with NumPy held
floors NAME...  print `list` and these extras, each at the lowest version that is declared
inherit VENV    let VENV see this interpreter's packages, if it is an environment itself
"""

import importlib.util
import re
import site
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def of_extras(names: list[str]) -> list[str]:
    return [line for name in names for line in PROJECT["optional-dependencies"][name]]


def on_this_stack(wanted: list[str]) -> list[str]:
    import numpy

    # pip does not recognise Debian's parallel h5py, and would hide it under a serial wheel.
    present = {name for name in ("h5py", "mpi4py", "numpy") if importlib.util.find_spec(name)}
    # petsc4py is compiled against this NumPy.
    held = [f"numpy=={numpy.__version__}"]
    return held + [
        line for line in wanted if re.split(r"[<>=]", line)[0] not in {*present, "numpy"}
    ]


def at_floors(wanted: list[str]) -> list[str]:
    return [re.sub(r">=([^,]+).*", r"==\1", line) for line in wanted]


def inherit(venv: Path) -> None:
    if sys.prefix != sys.base_prefix:
        # Plain paths, since pip could not hide those that code adds from its build environments.
        paths = sys.path[sys.path.index(site.getsitepackages()[0]) :]
        (next(venv.glob("lib/python*/site-packages")) / "base.pth").write_text("\n".join(paths))


if __name__ == "__main__":
    if sys.argv[1] == "list":
        print("\n".join(on_this_stack(PROJECT["dependencies"] + of_extras(["test"]))))
    elif sys.argv[1] == "extras":
        print("\n".join(on_this_stack(of_extras(sys.argv[2:]))))
    elif sys.argv[1] == "floors":
        wanted = PROJECT["dependencies"] + of_extras(["test", *sys.argv[2:]])
        print("\n".join(on_this_stack(at_floors(wanted))))
    else:
        inherit(Path(sys.argv[2]))
