import runpy

import numpy as np
import pytest

from hpc_rco import SetupError
from hpc_rco.parallel import petsc


@pytest.mark.parametrize(
    ("scalar", "cause"), [(np.complex128, "complex numbers"), (np.float32, "another precision")]
)
def test_a_petsc_for_other_numbers_is_refused_by_name(monkeypatch, scalar, cause):
    monkeypatch.setattr(petsc.PETSc, "ScalarType", scalar)
    with pytest.raises(SetupError, match=f"^this PETSc was built for {cause}"):
        runpy.run_path(petsc.__file__)
