"""One optimization or evaluation, from its config to its files. Everything is collective."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from hpc_rco.config.loading import named_files
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.parallel.collective import Comm, on_root, together
from hpc_rco.problem.formulation import Formulation, formulate
from hpc_rco.problem.model import Model, opened
from hpc_rco.response.risk import Risk
from hpc_rco.run.loop import iterate
from hpc_rco.run.output import HeldFolder, holding, write_products
from hpc_rco.run.pace import Pace
from hpc_rco.run.restart import Restart, as_begun, identify
from hpc_rco.run.start import first_state, refuse_impossible
from hpc_rco.run.state import Row, State
from hpc_rco.run.stopping import StopRequests, seconds_to_stop
from hpc_rco.run.summary import costs, examine
from hpc_rco.storage import files
from hpc_rco.storage.folder import Folder
from hpc_rco.storage.recording import Findings, write_snapshot
from hpc_rco.storage.stored_design import DesignSource, read_design, warn_if_another_part

log = logging.getLogger(__name__)


@dataclass
class AlreadyFinished:
    """What a resume gives when the output holds this run, and there is nothing left to do."""

    summary: dict[str, Any]
    folder: Path


def _is_due(iteration: int, every: int) -> bool:
    return every > 0 and iteration % every == 0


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

    @contextmanager
    def _held_output(self, may_exist: bool) -> Iterator[HeldFolder | None]:
        if self.output is None:
            yield None
            return
        with holding(self.comm, self.output) as output:
            output.do(lambda folder: folder.protect(named_files(self.config).values()))
            if not (may_exist or self.overwrite):
                output.do(Folder.refuse_if_used)
            yield output

    def _model(self, config: Config) -> AbstractContextManager[Model]:
        return opened(lambda: Model(self.comm, config, self.loads, self.risk))

    def evaluate(self, design: DesignSource) -> tuple[Findings, Model]:
        with self._held_output(may_exist=False) as output, self._model(self.config) as model:
            problem = formulate(model)
            state = first_state(model, problem, read_design(model.mesh, design))
            self.on_start(model)
            found = examine(model, problem, state, -1, "evaluated")
            warn_if_another_part(model.mesh, design, found.cells["density"])
            found.summary |= costs(model, {})
            if output:
                found.fingerprint = identify(model, problem, self.loads)
                output.do(Folder.clear)
                write_products(output, model, found, {}, with_pictures=False)
            return found, model

    def optimize(
        self, design: DesignSource | None, resume: bool
    ) -> tuple[Findings | AlreadyFinished, Model]:
        settings = self.config.problem
        if settings.volume_fraction is None and (self.risk or settings.minimize != "volume"):
            raise InputError(
                "problem.volume_fraction is missing: it says how much material may be used"
            )
        with ExitStack() as stack:
            output, config = stack.enter_context(self._held_output(may_exist=resume)), self.config
            if output and resume:
                config = on_root(self.comm, lambda: as_begun(self.config, output.path))
            model = stack.enter_context(self._model(config))
            problem = formulate(model)
            identity = identify(model, problem, self.loads)
            restart = Restart(output.path, model, problem, identity) if output else None
            state = None
            if output and restart and resume:
                if summary := restart.finished_summary():
                    return AlreadyFinished(summary, output.path), model
                state = self._resumed(output, restart)
            state = state or self._started(output, model, problem, design)
            if output:
                output.do(lambda f: files.write_table(f.path / "history.csv", state.history))
            self.on_start(model)
            self._run(model, problem, state, restart)

            status = state.progress.outcome or "stopped"
            with model.watch("final"):
                found = examine(model, problem, state, state.progress.stage, status)
            found.fingerprint = identity
            earlier = restart.earlier_seconds if restart else {}
            found.summary |= costs(model, earlier)
            if output:
                with_pictures = self.config.run.pictures and status != "stopped"
                write_products(output, model, found, earlier, with_pictures)
            return found, model

    def _resumed(self, output: HeldFolder, restart: Restart) -> State | None:
        state = restart.load()
        if state is None:
            output.do(Folder.refuse_unless_a_run)
            return None
        log.info("resuming after iteration %d", state.progress.iteration)
        output.do(lambda folder: folder.clear(state.progress.iteration))
        return state

    def _started(
        self,
        output: HeldFolder | None,
        model: Model,
        problem: Formulation,
        design: DesignSource | None,
    ) -> State:
        """The folder is cleared last, so that bad input does not cost the result that is there."""
        x = None if design is None else read_design(model.mesh, design)
        refuse_impossible(model, problem)
        # The fine stages then start alike, whether or not a job ends first.
        if Pace(model, problem).is_coarse(0):
            model.release_solver()
        state = first_state(model, problem, x)
        if output:
            output.do(Folder.clear)
        return state

    def _run(
        self, model: Model, problem: Formulation, state: State, restart: Restart | None
    ) -> None:
        """Iterate until the last stage ends or the job must stop, and leave a checkpoint."""
        settings, seconds_to_save, analysed = self.config.run, 0.0, state.x
        pace = Pace(model, problem)
        for row in iterate(model, problem, state):
            iteration = state.progress.iteration
            with model.watch("output"):
                with together(self.comm):
                    if self.comm.rank == 0 and self.output:
                        files.append_row(self.output / "history.csv", row)
                    asked = bool(self.on_iteration(dict(row)))
                reserve = seconds_to_stop(pace, state.history, seconds_to_save)
                reason = self.stop.agree(self.comm, settings, reserve, asked)
                if self.output and _is_due(iteration, settings.snapshot_every):
                    density = model.chain.forward(analysed, row["penalty"], row["beta"]).density
                    write_snapshot(self.output, model.mesh, iteration, analysed, density)
                ending = reason or state.progress.outcome
                if restart and (ending or _is_due(iteration, settings.checkpoint_every)):
                    started = time.perf_counter()
                    restart.save(state)
                    seconds_to_save = time.perf_counter() - started
            analysed = state.x
            if reason and not state.progress.outcome:
                log.info("stopping after iteration %d, as %s asks", iteration, reason)
                return
