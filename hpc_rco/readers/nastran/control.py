"""The executive and case control: which load and support sets each subcase selects."""

import logging
from collections import Counter
from dataclasses import dataclass, field

from hpc_rco.readers.nastran.commands import STARTS, Command

log = logging.getLogger(__name__)

_STATICS = ("1", "24", "101", "SESTATIC", "SESTATICS", "STATIC", "STATICS", "LINEAR STATIC")
_BUCKLING = ("105", "SEBUCKL")
#: Linear statics, by itself, before buckling, or within an optimization.
_SOLUTIONS = (*_STATICS, *_BUCKLING, "200", "DESOPT")
_STATIC_ANALYSES = ("STATICS", "STATIC", "LINEAR STATIC", "LINEAR")
_ONCE = ("LOAD", "SPC", "MPC", "SUBSEQ", "ANALYSIS")


@dataclass
class Subcase:
    name: str
    commands: dict[str, Command]  # with those that stand above the first subcase
    #: For a SUBCOM, the factor on each of the subcases before it.
    factors: list[tuple[float, "Subcase"]] = field(default_factory=list)


@dataclass
class _Block:
    """The commands of one subcase, or with no `start` those above the first."""

    start: Command | None = None
    commands: list[Command] = field(default_factory=list)
    by_name: dict[str, Command] = field(default_factory=dict)

    def add(self, command: Command) -> None:
        self.commands.append(command)
        earlier = self.by_name.setdefault(command.name, command)
        if command.name in _ONCE and earlier.value.upper() != command.value.upper():
            raise command.line.error(f"{command.name} is given twice for one subcase")


def _solution(commands: list[Command]) -> str:
    """Blank in a file with no SOL, such as OptiStruct's."""
    solution = ""
    for command in (each for each in commands if each.name == "SOL"):
        solution = command.value.upper().partition(",")[0].strip()
        if solution not in _SOLUTIONS:
            raise command.line.error(
                f"SOL {solution[:20]} is not supported; only linear statics is, as in SOL 101"
            )
    return solution


def _finds_eigenvalues(block: _Block, blocks: list[_Block], solution: str) -> bool:
    """For a subcase that has both a METHOD and a LOAD, its own or from above."""
    own = block.by_name
    if solution in _STATICS or len(blocks) == 1:
        return False
    if "STATSUB" in own:
        return True
    if "METHOD" in own:
        return solution in _BUCKLING or "LOAD" not in own
    return solution in _BUCKLING and "LOAD" not in own and block is not blocks[0]


def _is_static(block: _Block, shared: _Block, blocks: list[_Block], solution: str) -> bool:
    commands = shared.by_name | block.by_name
    if "ANALYSIS" in commands:
        kind = commands["ANALYSIS"].value.upper()
        if kind.startswith(("NL", "NON")):
            raise commands["ANALYSIS"].line.error(f"ANALYSIS {kind[:20]} is not supported")
        if kind and not kind.startswith("OPT"):
            if kind not in _STATIC_ANALYSES:
                return False
            if "ANALYSIS" in block.by_name or solution not in _BUCKLING:
                return True
    if "LOAD" not in commands:
        return not {"METHOD", "DLOAD"} & set(commands)
    return "METHOD" not in commands or not _finds_eigenvalues(block, blocks, solution)


def _refuse_unsupported(block: _Block, shared: _Block, solution: str) -> None:
    for command in shared.commands:
        is_for_buckling = (
            command.name == "STATSUB"
            and solution in _BUCKLING
            and not command.option.startswith("PRE")
        )
        if command.name not in block.by_name and not is_for_buckling:
            command.refuse_if_it_acts()
    for command in block.commands:
        command.refuse_if_it_acts()


def _factors(
    block: _Block, start: Command, earlier: list[Subcase | None]
) -> list[tuple[float, Subcase]]:
    """n factors are for the last n of the `earlier` subcases, where None is one left out."""
    if "SUBSEQ" not in block.by_name:
        raise start.line.error("SUBCOM needs a SUBSEQ")
    sequence = block.by_name["SUBSEQ"]
    factors = [sequence.line.number(text) for text in sequence.value.replace(",", " ").split()]
    static = [subcase for subcase in earlier if subcase]
    if not 0 < len(factors) <= len(static):
        raise sequence.line.error(
            f"SUBSEQ has {len(factors)} factors, for the {len(static)} static subcases above it"
        )
    if len(factors) < len(static) and not all(earlier[-len(factors) :]):
        raise sequence.line.error(
            "SUBSEQ reaches back over a subcase that is not static, so it needs a factor for each "
            f"of the {len(static)} static subcases above it"
        )
    return list(zip(factors, static[-len(factors) :]))


def _is_initial_temperature(command: Command) -> bool:
    return command.name == "TEMPERATURE" and command.option.startswith("INIT")


def has_initial_temperature(commands: list[Command]) -> bool:
    """By itself it strains nothing, but a material's tables are read at it."""
    return any(map(_is_initial_temperature, commands))


def _blocks(commands: list[Command]) -> tuple[_Block, list[_Block]]:
    """What stands above the first subcase, and each subcase. A REPCASE only asks for output."""
    blocks = [_Block()]
    for command in commands:
        if command.name in STARTS:
            blocks.append(_Block(command))
        elif not _is_initial_temperature(command):
            blocks[-1].add(command)
    return blocks[0], [each for each in blocks if each.start and each.start.name != "REPCASE"]


def read_subcases(commands: list[Command]) -> list[Subcase] | None:
    """The static subcases, or None if the file has no case control that selects anything."""
    solution, (shared, blocks) = _solution(commands), _blocks(commands)
    if not blocks and not {"LOAD", "SPC", "MPC"} & set(shared.by_name):
        _refuse_unsupported(_Block(), shared, solution)
        return None

    labels = [each.by_name["LABEL"].value.casefold() for each in blocks if "LABEL" in each.by_name]
    label_counts, subcases, plain = Counter(labels), dict[str, Subcase](), list[Subcase | None]()
    blocks = blocks or [_Block()]
    for block in blocks:
        start, own = block.start, block.by_name
        label = own["LABEL"].value if "LABEL" in own else ""
        is_unique = label and label_counts[label.casefold()] == 1
        name = label if is_unique else f"subcase{start.number() if start else 1}"
        subcase = Subcase(name, shared.by_name | own)
        if start and name in subcases:
            raise start.line.error(f"{start.name} repeats the name {name}")
        is_combination = start is not None and start.name == "SUBCOM"
        if not is_combination and not _is_static(block, shared, blocks, solution):
            log.warning("%s is no static subcase, and is left out", name)
            plain.append(None)
            continue
        _refuse_unsupported(block, shared, solution)
        if start and is_combination:
            subcase.factors = _factors(block, start, plain)
        else:
            plain.append(subcase)
        subcases[name] = subcase
    return list(subcases.values())
