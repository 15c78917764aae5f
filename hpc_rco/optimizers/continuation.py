"""The stages of a run, and when each one ends."""

from dataclasses import dataclass, field

#: A limit counts as met within this share of it.
FEASIBLE = 1e-3
_WINDOW = 5  # iterations over which a stagnant objective stays within the tolerance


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

    def converged(
        self, tolerance: float, scale: float, kkt: float, violation: float, gap: float
    ) -> bool:
        """Whether the KKT residual is small, or a feasible design has stopped improving.

        `gap` is the share by which a smoothed measure falls short of the exact one.
        """
        stagnant = (
            len(self.recent) == _WINDOW and max(self.recent) - min(self.recent) <= tolerance * scale
        )
        settled = violation <= min(tolerance, FEASIBLE / 2) and gap <= max(tolerance, FEASIBLE / 2)
        return tolerance > 0 and settled and (stagnant or kkt <= tolerance)

    def next_stage(self) -> None:
        self.stage, self.stage_iteration, self.recent = self.stage + 1, 0, []
