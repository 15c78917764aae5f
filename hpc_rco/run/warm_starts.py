"""What the next solves start from. A loose solve depends on it, so a checkpoint holds it."""

from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.base import Mesh
from hpc_rco.problem.formulation import Formulation
from hpc_rco.problem.model import Model
from hpc_rco.problem.terms.base import HasAdjoint
from hpc_rco.run.pace import Pace
from hpc_rco.run.state import State
from hpc_rco.storage.checkpoint import Starts


def solving_mesh(pace: Pace, stage: int) -> Mesh | None:
    """The mesh of this stage's warm starts, if they matter. Collective."""
    return pace.solving_model(stage).mesh if pace.solves_loosely(stage) else None


def _with_adjoints(problem: Formulation) -> dict[str, HasAdjoint]:
    named = {name: each for term in problem.terms for name, each in term.warm_starts().items()}
    return named | {"eroded": problem.barrier}


def gather_starts(problem: Formulation, pace: Pace, state: State) -> Starts | None:
    """Views of the present ones. Collective."""
    stage = state.progress.stage
    if state.fields is None or (mesh := solving_mesh(pace, stage)) is None:
        return None
    stacks = {name: each.adjoint for name, each in _with_adjoints(problem).items()}
    fields = {
        f"{name}_{n}": field.T
        for name, stack in {"loads": state.fields, **stacks}.items()
        if stack is not None
        for n, field in enumerate(stack)
    }
    return Starts(mesh, fields, pace.solving_model(stage).solver.state())


def _stack(starts: Starts, name: str) -> Array | None:
    """Fields (n, dim, slots), valid on ghosts."""
    mesh, count = starts.mesh, sum(key.startswith(f"{name}_") for key in starts.fields)
    if not count:
        return None
    stack = aligned_zeros((count, mesh.dim, mesh.slots))
    for n, field in enumerate(stack):
        field[...] = starts.fields.pop(f"{name}_{n}").T
    mesh.halo.update(stack)
    return stack


def take_up_starts(
    model: Model, problem: Formulation, pace: Pace, state: State, starts: Starts
) -> None:
    """Unless the solves are no longer the same ones, as when `solver.evaluation` has changed."""
    fields = _stack(starts, "loads")
    if fields is None or len(fields) != model.basis.load_count:
        return
    state.fields = fields
    for name, each in _with_adjoints(problem).items():
        each.adjoint = _stack(starts, name)
    pace.solving_model(state.progress.stage).solver.restore(starts.solver)
