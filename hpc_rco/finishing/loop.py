"""The rounds of a finishing. Rank 0 meshes and moves the shape, and all ranks solve. Collective.

Each round meshes the shape, solves it, and moves its surface. When rounds no longer gain, the best
shape is confirmed on a finer mesh. If it fails there, each limit is corrected by what that mesh
added, and the rounds go on.
"""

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
from hpc_rco.finishing.confirming import confirm, violation_of
from hpc_rco.finishing.goal import goal_of
from hpc_rco.finishing.moving import Goal, as_distance, moved_level
from hpc_rco.finishing.progress import Levels, Progress, Row, Score
from hpc_rco.finishing.workpiece import Workpiece
from hpc_rco.parallel.collective import on_root, together
from hpc_rco.problem.formulation import formulate
from hpc_rco.problem.model import opened
from hpc_rco.run import judging
from hpc_rco.run.output import HeldFolder
from hpc_rco.verdict import SLACK
from hpc_rco.verification.carrying import Part
from hpc_rco.verification.part_model import PartModel

log = logging.getLogger(__name__)

T = TypeVar("T")

#: By dimension, the most rounds before the first confirmation. Then those before each later one,
#: and those that a part gets beyond either while it fails.
_ROUNDS, _FURTHER_ROUNDS, _GRACE = {2: 60, 3: 28}, 2, 10
#: Rounds end early once this many have not bettered the objective, or the excess, by this share.
_PATIENCE, _LEAST_GAIN = 8, 0.004
_MOST_CONFIRMATIONS, _MOST_FAILURES = 4, 3
#: In mesh sizes: the longest move, in the first round and in the last.
_STEPS = {2: (0.3, 0.15), 3: (0.3, 0.11)}
_SETTLING = 20  # the rounds in between
#: Each confirmation's mesh is finer than the loop's by this factor, and a little more each time.
_FINER, _FINER_EACH_TIME = 1.4, 0.03
#: A finer mesh that adds more has found one hot spot, which its own gradient goes on to mend.
_MOST_CORRECTION = 1.08
#: A limit that the loop's own mesh misses by more is out of reach.
_WITHIN_REACH = 0.1
_MOST_DRIFT = 0.015
_ROUNDS_PER_DISTANCE = 3
_TOLERANCE = 1e-4  # of the solves, whose errors are then well below a mesh's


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
        progress.last_round = progress.last_round or _ROUNDS[self._dim]

    @property
    def _share_done(self) -> float:
        """It sets the steps and the terms' sharpness, and reaches 1 before the rounds end."""
        return min(self.progress.rounds / _SETTLING, 1)

    def _on_root(self, work: Callable[[Workpiece, Levels], T]) -> T:
        def with_them() -> T:
            assert self._workpiece and self._levels
            return work(self._workpiece, self._levels)

        return on_root(self._comm, with_them)

    def _meshed(self, best: bool, size: float) -> tuple[Part | None, Callable[[], PartModel]]:
        """The part on rank 0, and what builds its model."""
        part = None
        with together(self._comm):
            if self._workpiece and self._levels:
                level = self._levels.best if best else self._levels.now
                part = self._workpiece.part(level, size)
        carried = self._on_root(lambda workpiece, _: part and workpiece.carried(part))
        whole, deck = part.mesh if part else None, self._output.path / "model.inp"
        assert carried
        return part, lambda: PartModel(self._comm, whole, carried, deck)

    def _measure(self, model: PartModel) -> tuple[Measured, Goal]:
        problem, corrections = formulate(model), self.progress.corrections
        analysis = model.solve_solid(_TOLERANCE)
        analysis.structure = Membrane(model.structure)  # which makes its gradients the shape's
        reports = judging.report(problem, analysis, True, problem.terms)
        values = {term.name: float(reports.readings[term].value) for term in problem.terms}
        excesses = [
            values[each.term.name] * corrections.get(each.term.name, 1) / each.bound
            - (1 - each.term.mesh_margin / 2 if each.term.needs_solve else 1 + SLACK / 2)
            for each in problem.limits
        ]
        measured = Measured(
            objective=values[problem.objective.name],
            values=values,
            excess=max([0.0, *excesses]),
            violation=problem.violation(reports.readings),
            figures=reports.figures,
        )
        stresses = model.whole_at_nodes(reports.cells["peak_stress"])
        goal = goal_of(model, problem, reports.readings, stresses, corrections, self._share_done)
        return self._comm.bcast(measured), goal

    def _note_best(self, measured: Measured, part: Part | None) -> None:
        progress, score = self.progress, [measured.excess, measured.objective]
        if progress.best is not None and score >= progress.best:
            return
        if progress.best is None or _gain(progress.best, score) > _LEAST_GAIN:
            progress.last_gain = progress.rounds
        progress.best, progress.best_values = score, measured.values

        def keep(workpiece: Workpiece, levels: Levels) -> None:
            levels.best = levels.now
            if part and progress.confirmed is None:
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
        if self.progress.best is None and self.progress.confirmed is None:
            raise error
        log.warning("round %d steps back, since %s", self.progress.rounds, error)

        def halve(workpiece: Workpiece, levels: Levels) -> None:
            levels.now = (levels.now + levels.last) / 2

        self._on_root(halve)

    def _round(self) -> Row:
        self.progress.rounds += 1
        try:
            part, build = self._meshed(False, self._size)
            with opened(build) as model:
                measured, goal = self._measure(model)
        except (SetupError, StorageError):
            raise
        except Error as error:
            self._step_back(error)
            return {"mesh": "failed"}
        self.progress.failures = 0
        self._note_best(measured, part)
        self._allow_for_drift(goal, measured.figures["volume_fraction"])
        self._move(goal, part)
        figures = files.history_figures(measured.figures, measured.objective, measured.violation)
        return {"mesh": "loop", "cells": model.mesh.cell_count, **figures}

    def _confirm(self) -> Row:
        progress = self.progress
        size = self._size / (_FINER + _FINER_EACH_TIME * progress.confirmations)
        progress.confirmations += 1
        try:
            part, build = self._meshed(True, size)
            with opened(build) as model:
                summary = confirm(self._output, self._workpiece, part, model, progress, size)
                goal = self._measure(model)[1] if self._goes_on(summary) else None
        except (SetupError, StorageError):
            raise
        except Error as error:
            if progress.confirmations == _MOST_CONFIRMATIONS and progress.confirmed is None:
                raise
            log.warning("the finer mesh is tried again, since %s", error)
            return {"mesh": "failed"}
        if goal:
            self._correct(summary)
            self._move(goal, part)
        else:
            progress.confirmations = _MOST_CONFIRMATIONS
        figures = files.history_figures(summary, summary["objective"], violation_of(summary))
        return {"mesh": "finer", "cells": summary["cells"], **figures}

    def _goes_on(self, summary: Summary) -> bool:
        """Whether a confirmation has failed on limits that more rounds may meet."""
        progress, broken = self.progress, set(summary["verdict"]["broken"])
        assert progress.best is not None
        is_open = progress.best[0] < _WITHIN_REACH and progress.confirmations < _MOST_CONFIRMATIONS
        return is_open and bool(broken) and broken <= set(summary["limits"])

    def _correct(self, summary: Summary) -> None:
        """Go back to the confirmed shape, and aim lower by what the finer mesh added."""
        progress = self.progress
        for name, each in summary["limits"].items():
            most = _MOST_CORRECTION * progress.corrections.get(name, 1)
            progress.corrections[name] = min(each["value"] / progress.best_values[name], most)
        progress.best, progress.failures, progress.last_gain = None, 0, progress.rounds
        progress.last_round, progress.aimed_volume = progress.rounds + _FURTHER_ROUNDS, 0

        def go_back(workpiece: Workpiece, levels: Levels) -> None:
            levels.now = levels.last = levels.best

        self._on_root(go_back)

    @property
    def is_over(self) -> bool:
        progress = self.progress
        is_stuck = progress.best is None and progress.failures >= _MOST_FAILURES
        return progress.confirmations >= _MOST_CONFIRMATIONS or is_stuck

    @property
    def confirms_next(self) -> bool:
        progress = self.progress
        fails = bool(progress.best and progress.best[0])
        # A part that fails is given more volume as the rounds go by, and that may yet help.
        has_stalled = progress.rounds - max(progress.last_gain, fails * _SETTLING) >= _PATIENCE
        last_round = progress.last_round + fails * _GRACE
        is_due = progress.rounds >= last_round or progress.failures >= _MOST_FAILURES
        return progress.best is not None and (has_stalled or is_due)

    def advance(self) -> Row:
        """A round or a confirmation. Returns its row of the history."""
        started = time.perf_counter()
        row = self._confirm() if self.confirms_next else self._round()
        row = {"round": self.progress.rounds, **row, "seconds": time.perf_counter() - started}
        self.progress.history.append(row := self._comm.bcast(row))
        return row


def _gain(before: Score, after: Score) -> float:
    return before[0] - after[0] if before[0] else 1 - after[1] / (before[1] or 1)
