import os
import subprocess
import sys

import numpy as np
import pytest

from hpc_rco.simd.bounds import require_shape

OVERRUN = """
import numpy as np
from hpc_rco.simd import compiler
from hpc_rco.simd.lanes import address, advance, load, store, zero_lanes

@compiler.kernel
def copy(values, source, target, single):
    at = advance(address(values), 2)
    store(at, target, load(at, source, zero_lanes(values)))
    at[single] += 1

for places in [(-2, 2, 5), (-3, 0, 0), (0, 3, 0), (0, 0, 6)]:
    try:
        copy(np.zeros(8), *places)
        print("inside")
    except IndexError:
        print("outside")

checked = compiler._folder_name(copy.py_func)
compiler.CHECKED = False
compiler._fingerprint.cache_clear()
print(checked != compiler._folder_name(copy.py_func))
"""


def test_a_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"shape \(3, 8\), and was given \(2, 8\)"):
        require_shape(np.zeros((2, 8)), (3, 8))


def test_checked_bounds_cover_pointers_and_have_their_own_cache(tmp_path):
    (tmp_path / "overrun.py").write_text(OVERRUN)
    settings = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "HPC_RCO_CACHE": str(tmp_path)}
    command = [sys.executable, tmp_path / "overrun.py"]
    printed = subprocess.check_output(command, env=settings, text=True)
    assert printed.split() == ["inside", "outside", "outside", "outside", "True"]
