"""A count of what this rank sends, apart from PETSc's own messages."""

from dataclasses import dataclass


@dataclass
class Traffic:
    messages: int = 0
    message_bytes: int = 0
    reductions: int = 0
    reduced_bytes: int = 0


traffic = Traffic()
