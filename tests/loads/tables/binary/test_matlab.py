"""Struct arrays, arrays of three axes, and what Simulink logs."""

import numpy as np
import pytest
from binary_tables import COLUMNS, EXPECTED, FAST, SLOW, matlab5, matlab73, read

from hpc_rco import InputError
from hpc_rco.loads.tables.binary import matlab_variables

pytestmark = pytest.mark.parametrize("save", [matlab5, matlab73])
FX, FY = np.array(EXPECTED).T


def struct_array(*elements):
    array = np.empty(len(elements), [(field, object) for field in elements[0]])
    for n, element in enumerate(elements):
        array[n] = tuple(element.values())
    return array


def scope(times, *signals):
    """A `Structure with time`. Each signal is its label and its values."""
    elements = [{"values": values, "dimensions": 1.0, "label": label} for label, values in signals]
    stored = struct_array(*elements) if len(elements) > 1 else elements[0]
    return {"time": np.reshape(times, (-1, 1)), "signals": stored, "blockName": "rig/Scope"}


def test_signals_go_by_label_by_position_or_as_matlab_names_them(path, save):
    save(path, {"scope": scope(SLOW, ("<Fy>", FY[:, None]), ("Fx", FX.reshape(1, 1, 3)))})
    fields = {"Fx": "scope.signals(2).values", "Fy": "scope.signals(1).values"}
    for columns in (None, {"Fx": 3, "Fy": 2}, fields):
        assert read(path, columns=columns)[0].tolist() == EXPECTED


@pytest.mark.parametrize("times", [SLOW, []], ids=["with time", "without"])
@pytest.mark.parametrize("shape", [(3, 4), (4, 1, 3), (1, 4, 3), (2, 2, 3)], ids=str)
def test_a_wide_signal_has_a_channel_for_each_element(path, save, times, shape):
    rows = np.column_stack([0 * FX, FX, 0 * FX, FY])
    values = rows if len(shape) == 2 else rows.T.reshape(shape, order="F")
    save(path, {"out": scope(times, ("", values))})
    assert read(path, columns={"Fx": "signals(2)", "Fy": "signals(4)"})[0].tolist() == EXPECTED
    by_field = {"sheet": "out.signals.values", "columns": {"Fx": 2, "Fy": "values(4)"}}
    assert read(path, **by_field)[0].tolist() == EXPECTED


def test_each_scope_has_its_own_times(path, save):
    slow, fast = scope(SLOW, ("Fx", 3 * SLOW[:, None])), scope(FAST, ("Fy", FAST[:, None]))
    save(path, {"slow": slow, "fast": fast})
    assert read(path)[0] == pytest.approx(np.outer(FAST[2:7], [3, 1]))


def test_axes_of_one_element_do_not_count(path, save):
    save(path, {"Fx": FX.reshape(1, 1, 3), "Fy": FY})
    assert read(path)[0].tolist() == EXPECTED
    save(path, {"F": np.tile(EXPECTED, (40, 1)).T.reshape(2, 1, 120)})
    assert read(path, columns={"Fx": 1, "Fy": 2})[0].tolist() == EXPECTED * 40


def test_each_element_of_a_struct_array_is_a_group(path, save, monkeypatch):
    save(path, {"runs": struct_array(dict.fromkeys(COLUMNS, FAST), COLUMNS)})
    assert read(path, sheet="runs(2)")[0].tolist() == EXPECTED
    with pytest.raises(InputError, match="both called Fx"):
        read(path)
    monkeypatch.setattr(matlab_variables, "ELEMENT_LIMIT", 1)
    with pytest.raises(InputError, match="holds no vector"):
        read(path)
