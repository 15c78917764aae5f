"""The rounds of a finishing. Rank 0 meshes and moves the shape, and all ranks solve. Collective.

Each round meshes the shape, solves it, and moves its surface. When rounds no longer gain, the best
shape is judged on a finer mesh. While it fails there, the rounds go on, each on a new finer mesh.
"""

import copy
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from hpc_rco.errors import Error, SetupError, StorageError
from hpc_rco.fem.membrane import Membrane
from hpc_rco.figures import Summary
from hpc_rco.finishing import files
from hpc_rco.finishing.confirming import confirm
from hpc_rco.finishing.goal import goal_of
from hpc_rco.finishing.moving import Goal, as_distance, moved_level
from hpc_rco.finishing.progress import Levels, Progress, Row, Score
from hpc_rco.finishing.workpiece import Workpiece
from hpc_rco.parallel.collective import on_root, together
from hpc_rco.problem.formulation import formulate
from hpc_rco.problem.model import opened
from hpc_rco.response.analysis import Analysis
from hpc_rco.run import judging
from hpc_rco.run.output import HeldFolder
from hpc_rco.storage.folder import Folder
from hpc_rco.verdict import SLACK
from hpc_rco.verification.carrying import Part
from hpc_rco.verification.part_model import PartModel

log = logging.getLogger(__name__)

T = TypeVar("T")

#: By dimension, the most rounds on the loop's own mesh, and those more for a part that still fails.
_ROUNDS, _GRACE = {2: 60, 3: 26}, 10
#: Rounds end early once this many have not bettered the objective, or the excess, by this share.
_PATIENCE, _LEAST_GAIN = 8, 0.004
_MOST_CONFIRMATIONS, _MOST_FAILURES = 10, 3
#: In mesh sizes: the longest move, in the first round and in the last.
_STEPS = {2: (0.3, 0.15), 3: (0.3, 0.11)}
_SETTLING = 20  # the rounds in between
#: Each confirmation's mesh is finer than the loop's by this factor, and a little more each time.
_FINER, _FINER_EACH_TIME = 1.4, 0.01
#: A limit that the loop's own mesh misses by more is out of reach.
_WITHIN_REACH = 0.15
_MOST_DRIFT = 0.015
_ROUNDS_PER_DISTANCE = 3
#: Of the solves: to steer, with errors well below a mesh's, and for the figures that are reported.
_TOLERANCE, _FINAL_TOLERANCE = 1e-4, 1e-7


@dataclass
class Measured:
    """One round's part."""

    objective: float
    values: dict[str, float]  # of the limits, and of the objective
    excess: float  # the most by which a limit, with half of its margin, is broken
    violation: float  # and with no margin, as in a run's history
    figures: Summary


class Finishing:
    """`workpiece` and `levels` are given on rank 0."""

    def __init__(
        self,
        output: HeldFolder,
        workpiece: Workpiece | None,
        levels: Levels | None,
        progress: Progress,
    ) -> None:
        self._output, self._comm, self.progress = output, output.comm, progress
        self._workpiece, self._levels = workpiece, levels
        self._size: float = self._on_root(lambda workpiece, _: workpiece.size)
        self._dim: int = self._on_root(lambda workpiece, _: workpiece.space.allowed.dim)

    @property
    def _share_done(self) -> float:
        """It sets the steps and the terms' sharpness, and reaches 1 before the rounds end."""
        return 1.0 if self.progress.confirmations else min(self.progress.rounds / _SETTLING, 1)

    def _on_root(self, work: Callable[[Workpiece, Levels], T]) -> T:
        def with_them() -> T:
            assert self._workpiece and self._levels
            return work(self._workpiece, self._levels)

        return on_root(self._comm, with_them)

    def _meshed(self, size: float) -> tuple[Part | None, Callable[[], PartModel]]:
        """The part on rank 0, and what builds its model."""
        part = None
        with together(self._comm):
            if self._workpiece and self._levels:
                part = self._workpiece.part(self._levels.now, size)
        carried = self._on_root(lambda workpiece, _: part and workpiece.carried(part))
        whole, deck = part.mesh if part else None, self._output.path / "model.inp"
        assert carried
        return part, lambda: PartModel(self._comm, whole, carried, deck)

    def _measure(self, model: PartModel, analysis: Analysis) -> tuple[Measured, Callable[[], Goal]]:
        """The goal of the next move costs the adjoint solves, and needs the model's solver."""
        problem, analysis = formulate(model), copy.copy(analysis)
        analysis.structure = Membrane(model.structure)  # which makes its gradients the shape's
        reports = judging.report(problem, analysis, True, problem.terms)
        readings = reports.readings
        excesses = [
            each.excess(readings) + (each.term.mesh_margin if each.term.needs_solve else -SLACK) / 2
            for each in problem.limits
        ]
        measured = Measured(
            objective=float(readings[problem.objective].value),
            values={term.name: float(readings[term].value) for term in problem.terms},
            excess=max([0.0, *excesses]),
            violation=problem.violation(readings),
            figures=reports.figures,
        )

        def goal() -> Goal:
            stresses = model.whole_at_nodes(reports.cells["peak_stress"])
            return goal_of(model, problem, readings, stresses, self._share_done)

        return self._comm.bcast(measured), goal

    def _too_thin(self, part: Part | None) -> float:
        """The excess over the share allowed, less a margin. Each move imposes the other rules."""

        def share(workpiece: Workpiece, _: Levels) -> float:
            assert part
            return (
                workpiece.broken_shares(part)["min_size"] if workpiece.rules.config.min_size else 0
            )

        return self._on_root(share) - judging.MOST_AGAINST_A_RULE / 2

    def _note_best(self, measured: Measured, part: Part | None) -> None:
        progress, score = self.progress, [measured.excess, measured.objective]
        if progress.best is not None and score >= progress.best:
            return
        if progress.best is None or _gain(progress.best, score) > _LEAST_GAIN:
            progress.last_gain = progress.rounds
        progress.best, progress.best_values = score, measured.values

        def keep(workpiece: Workpiece, levels: Levels) -> None:
            levels.best = levels.now
            if part:
                files.write_surface(self._output.path, part, workpiece.unit)

        self._on_root(keep)

    def _allow_for_drift(self, goal: Goal, volume: float) -> None:
        """Rules, thickened walls and the envelope add volume that a move does not reckon with."""
        progress = self.progress
        if progress.aimed_volume:
            drift = progress.drift + (volume / progress.aimed_volume - 1) / 2
            progress.drift = float(np.clip(drift, -_MOST_DRIFT, _MOST_DRIFT))
        progress.aimed_volume = self._comm.bcast(volume * (1 - goal.volume.value))
        goal.volume.value += progress.drift

    def _move(self, goal: Goal, part: Part | None) -> None:
        rounds = self.progress.rounds
        step = self._size * float(np.interp(self._share_done, [0, 1], _STEPS[self._dim]))

        def move(workpiece: Workpiece, levels: Levels) -> None:
            assert part
            space, rules, last, levels.last = (
                workpiece.space,
                workpiece.rules,
                levels.last,
                levels.now,
            )
            levels.now = moved_level(space, rules, levels.now, last, part.solid, goal, step)
            if rounds % _ROUNDS_PER_DISTANCE == 0:
                levels.now = rules.applied(as_distance(space, levels.now))

        self._on_root(move)

    def _step_back(self, error: Error) -> None:
        """Halfway to the last shape that could be meshed and solved."""
        self.progress.failures += 1
        self.progress.aimed_volume = 0
        if self.progress.best is None:
            raise error
        log.warning("round %d steps back, since %s", self.progress.rounds, error)

        def halve(workpiece: Workpiece, levels: Levels) -> None:
            levels.now = (levels.now + levels.last) / 2

        self._on_root(halve)

    def _round(self) -> Row:
        self.progress.rounds += 1
        try:
            part, build = self._meshed(self._size)
            with opened(build) as model:
                measured, find_goal = self._measure(model, model.solve_solid(_TOLERANCE))
                goal = find_goal()
        except (SetupError, StorageError):
            raise
        except Error as error:
            self._step_back(error)
            return {"mesh": "failed"}
        self.progress.failures = 0
        if self.progress.best is None:  # only now, so that bad input does not cost an earlier part
            self._output.do(Folder.clear_meshed_part)
        measured.excess = max(measured.excess, self._too_thin(part))
        self._note_best(measured, part)
        self._allow_for_drift(goal, measured.figures["volume_fraction"])
        self._move(goal, part)
        figures = files.history_figures(measured.figures, measured.objective, measured.violation)
        return {"mesh": "loop", "cells": model.mesh.cell_count, **figures}

    def _go_back_to_best(self) -> None:
        def go_back(workpiece: Workpiece, levels: Levels) -> None:
            levels.now = levels.last = levels.best

        self._on_root(go_back)
        self.progress.aimed_volume = 0

    def _confirm(self) -> Row:
        """A round on a finer mesh, which may be the last."""
        progress = self.progress
        assert progress.best is not None
        if progress.confirmed is None:
            self._go_back_to_best()
        else:
            progress.rounds += 1
        size = self._size / (_FINER + _FINER_EACH_TIME * progress.confirmations)
        progress.confirmations += 1
        may_go_on = (
            progress.confirmations < _MOST_CONFIRMATIONS and progress.best[0] < _WITHIN_REACH
        )
        try:
            part, build = self._meshed(size)
            with opened(build) as model:
                analysis = model.solve_solid(_FINAL_TOLERANCE)
                measured, find_goal = self._measure(model, analysis)
                goal = find_goal() if may_go_on and measured.violation else None
                progress.changes = progress.changes or {
                    name: value / (progress.best_values[name] or 1) - 1
                    for name, value in measured.values.items()
                }
                summary = confirm(
                    self._output, self._workpiece, part, model, analysis, progress, size
                )
        except (SetupError, StorageError):
            raise
        except Error as error:
            if progress.confirmed is None and progress.confirmations >= min(
                _MOST_FAILURES, _MOST_CONFIRMATIONS
            ):
                raise
            self._step_back(error)
            return {"mesh": "failed"}
        if goal and set(summary["verdict"]["broken"]) & set(summary["limits"]):
            self._allow_for_drift(goal, summary["volume_fraction"])
            self._move(goal, part)
        else:
            progress.confirmations = _MOST_CONFIRMATIONS
        figures = files.history_figures(summary, summary["objective"], measured.violation)
        return {"mesh": "finer", "cells": summary["cells"], **figures}

    @property
    def is_over(self) -> bool:
        return self.progress.confirmations >= _MOST_CONFIRMATIONS

    @property
    def confirms_next(self) -> bool:
        progress = self.progress
        fails = bool(progress.best and progress.best[0])
        # A part that fails is given more volume as the rounds go by, and that may yet help.
        has_stalled = progress.rounds - max(progress.last_gain, fails * _SETTLING) >= _PATIENCE
        is_due = progress.rounds >= _ROUNDS[self._dim] + fails * _GRACE
        return (
            bool(progress.confirmations)
            or has_stalled
            or is_due
            or progress.failures >= _MOST_FAILURES
        )

    def advance(self) -> Row:
        """A round or a confirmation. Returns its row of the history."""
        started = time.perf_counter()
        row = self._confirm() if self.confirms_next else self._round()
        row = {"round": self.progress.rounds, **row, "seconds": time.perf_counter() - started}
        self.progress.history.append(row := self._comm.bcast(row))
        return row


def _gain(before: Score, after: Score) -> float:
    return before[0] - after[0] if before[0] else 1 - after[1] / (before[1] or 1)
