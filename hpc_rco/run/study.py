"""One optimization or evaluation, from its config to its files. Everything is collective."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from hpc_rco.config.loading import named_files
from hpc_rco.config.schema import Config
from hpc_rco.errors import Error, InputError
from hpc_rco.parallel.collective import Comm, largest, on_root, together
from hpc_rco.problem.formulation import Term, build_terms
from hpc_rco.problem.model import Model
from hpc_rco.response.risk import Risk
from hpc_rco.run import restart
from hpc_rco.run import summary as findings
from hpc_rco.run.loop import Row, State, first_state, iterate, refuse_impossible
from hpc_rco.run.stopping import StopRequests
from hpc_rco.storage import files
from hpc_rco.storage.fingerprint import fingerprint, refuse_changes
from hpc_rco.storage.folder import Folder, read_json
from hpc_rco.storage.recording import Findings, write_result, write_snapshot
from hpc_rco.storage.result import load_json, open_result
from hpc_rco.storage.stored_design import DesignSource, read_design, warn_if_another_part

log = logging.getLogger(__name__)

FINISHED = ("converged", "iteration_limit", "infeasible")


@contextmanager
def holding(
    comm: Comm, path: Path, wait: bool = False
) -> Iterator[Callable[[Callable[[Folder], Any]], Any]]:
    """Hold a folder on rank 0. Gives a function that does some work on it there, for all ranks."""
    with ExitStack() as stack:
        with together(comm):
            held = [stack.enter_context(Folder(path, wait))] if comm.rank == 0 else []
        yield lambda work: on_root(comm, lambda: work(held[0]))


@dataclass
class Study:
    """With no `output`, it writes nothing."""

    comm: Comm
    config: Config
    output: Path | None = None
    overwrite: bool = False
    loads: Mapping[str, ArrayLike] | None = None
    risk: Risk | None = None
    #: Hears of the model once it is built, and of each iteration. A true answer stops the run.
    on_start: Callable[[Model], object] = lambda model: None
    on_iteration: Callable[[Row], object] = lambda row: None
    stop: StopRequests = field(default_factory=StopRequests)

    def _in_folder(self, work: Callable[[Folder], Any]) -> Any:
        return self._on_folder(work) if self.output else None

    def _open(self, stack: ExitStack, may_exist: bool) -> None:
        if self.output:
            self._on_folder = stack.enter_context(holding(self.comm, self.output))
            self._in_folder(lambda folder: folder.protect(named_files(self.config).values()))
            if not (may_exist or self.overwrite):
                self._in_folder(Folder.refuse_if_used)

    def _build(self, stack: ExitStack) -> tuple[Model, list[Term]]:
        stack.enter_context(threadpool_limits(1))  # the ranks are the parallelism
        model = Model(self.comm, self.config, self.loads)
        # An unforeseen exception may be on this rank alone, where freeing PETSc objects would hang.
        stack.push(
            lambda kind, *_: model.close() if kind is None or issubclass(kind, Error) else None
        )
        return model, build_terms(self.config, model.scenarios.probabilities, self.risk)

    def evaluate(self, design: DesignSource) -> tuple[Findings, Model]:
        with ExitStack() as stack:
            self._open(stack, may_exist=False)
            model, terms = self._build(stack)
            x = model.chain.pinned(read_design(model.mesh, design))
            self.on_start(model)
            found = findings.examine(model, terms, x, -1, "evaluated", [])
            warn_if_another_part(model.mesh, design, found.cells["density"])
            self._in_folder(Folder.clear)
            self._record(model, found, {}, with_pictures=False)
            return found, model

    def finished_summary(self) -> dict[str, Any] | None:
        """The summary in `output`, if it is of this problem and there is nothing left to do."""
        with ExitStack() as stack:
            self._open(stack, may_exist=True)
            return self._in_folder(self._finished)

    def _finished(self, folder: Folder) -> dict[str, Any] | None:
        summary = read_json(folder.path / "summary.json")
        if summary.get("status") == "evaluated":
            raise InputError(
                f"{folder.path} holds an evaluation, and no run to resume; choose another --output"
            )
        if summary.get("status") not in FINISHED:
            return None
        with open_result(folder.path) as result:
            refuse_changes(load_json(result, "fingerprint"), fingerprint(self.config), folder.path)
        return summary

    def optimize(self, design: DesignSource | None, resume: bool) -> tuple[Findings, Model]:
        problem = self.config.problem
        if problem.volume_fraction is None and (self.risk or problem.minimize != "volume"):
            raise InputError(
                "problem.volume_fraction is missing: without a limit, the solid part is the best"
            )
        with ExitStack() as stack:
            self._open(stack, may_exist=resume)
            model, terms = self._build(stack)
            about: dict[str, Any] = {
                "fingerprint": restart.identify(model, terms, self.loads),
                "seconds": {},
            }
            state = (
                restart.load_state(self.output, model, terms, about)
                if resume and self.output
                else None
            )
            if state is None:
                if resume:
                    self._in_folder(Folder.refuse_unless_a_run)
                x = None if design is None else read_design(model.mesh, design)
                refuse_impossible(model, terms)
                state = first_state(model, terms, x)
                self._in_folder(Folder.clear)
            else:
                log.info("resuming after iteration %d", state.progress.iteration)
                self._in_folder(lambda folder: folder.clear(state.progress.iteration))
            self._in_folder(
                lambda folder: files.write_table(folder.path / "history.csv", state.history)
            )
            self.on_start(model)
            self._run(model, terms, state, about)
            with model.watch("final"):
                status = state.progress.outcome or "stopped"
                found = findings.examine(
                    model, terms, state.x, state.progress.stage, status, state.history
                )
            found.fingerprint = about["fingerprint"]
            self._record(model, found, about["seconds"], with_pictures=status != "stopped")
            return found, model

    def _run(self, model: Model, terms: list[Term], state: State, about: dict[str, Any]) -> None:
        """Iterate until the last stage ends or the job must stop, and leave a checkpoint."""
        comm, settings, saving = self.comm, self.config.run, 0.0
        rows, shown = iterate(model, terms, state), state.x
        for row in rows:
            self.stop.count_iteration()
            with model.watch("output"):
                with together(comm):
                    if comm.rank == 0 and self.output:
                        files.append_row(self.output / "history.csv", row)
                    asked = "the callback" if self.on_iteration(dict(row)) else ""
                # Stopping takes a checkpoint, a result and a solve to full accuracy.
                reserve = 3 * saving + 6 * max(earlier["seconds"] for earlier in state.history[-3:])
                reason = self._agree(
                    asked or self.stop.reason(settings, reserve if comm.rank == 0 else -1e30)
                )
                iteration, ending = state.progress.iteration, reason or state.progress.outcome
                if (
                    self.output
                    and settings.snapshot_every
                    and iteration % settings.snapshot_every == 0
                ):
                    density = model.chain.forward(shown, row["penalty"], row["beta"]).density
                    write_snapshot(self.output, model.mesh, iteration, shown, density)
                if self.output and (
                    ending
                    or (settings.checkpoint_every and iteration % settings.checkpoint_every == 0)
                ):
                    started = time.perf_counter()
                    restart.save_state(self.output, model, terms, state, about)
                    saving = time.perf_counter() - started
            shown = state.x
            if reason and not state.progress.outcome:
                log.info("stopping after iteration %d, as %s asks", iteration, reason)
                return

    def _agree(self, reason: str) -> str:
        """The reason of the first rank that has one."""
        return (
            next(filter(None, self.comm.allgather(reason)))
            if largest(self.comm, bool(reason))
            else ""
        )

    def _record(
        self, model: Model, found: Findings, seconds: dict[str, float], with_pictures: bool
    ) -> None:
        """summary.json comes last: its presence means that the rest is whole."""
        found.summary |= findings.costs(model, seconds)
        if not self.output:
            return
        with model.watch("output"):
            write_result(self.output / "result.h5", model.structure, model.scenarios, found)
            if with_pictures and self.config.run.pictures:
                for failure in self._in_folder(_export):
                    log.warning("%s; `report` can try again", failure)
        found.summary["seconds"] = self.comm.bcast(model.watch.table(seconds))
        self._in_folder(
            lambda folder: files.write_json(folder.path / "summary.json", found.summary)
        )


def _export(folder: Folder) -> list[str]:
    try:
        from hpc_rco.export.products import export
    except ImportError as error:
        return [f"could not draw the result: {error}"]
    return export(folder.path)
