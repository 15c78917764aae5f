"""The stages of a run, and when each one ends."""

from dataclasses import dataclass, field

_WINDOW = 5  # iterations over which a stagnant objective stays within the tolerance
_PLATEAU = 3  # steps over which the gain is taken


@dataclass
class Progress:
    iteration: int = 0  # finished ones, over all stages
    stage: int = 0
    recent: list[float] = field(default_factory=list)  # this stage's last objectives
    stage_iteration: int = 0
    outcome: str = ""  # how the last stage ended, once it has

    def record(self, objective: float) -> None:
        self.iteration += 1
        self.stage_iteration += 1
        self.recent = [*self.recent[1 - _WINDOW :], objective]

    def settled(self, tolerance: float, scale: float, kkt: float) -> bool:
        """Whether the design has a small KKT residual or has stopped improving."""
        change = max(self.recent) - min(self.recent)
        stagnant = len(self.recent) == _WINDOW and change <= tolerance * scale
        return tolerance > 0 and (stagnant or kkt <= tolerance)

    def is_on_a_plateau(self, gain: float) -> bool:
        """Whether the last few steps changed the objective by at most `gain` each."""
        last = self.recent[-_PLATEAU - 1 :]
        return len(last) > _PLATEAU and max(last) - min(last) <= _PLATEAU * gain

    def next_stage(self) -> None:
        self.stage, self.stage_iteration, self.recent = self.stage + 1, 0, []
