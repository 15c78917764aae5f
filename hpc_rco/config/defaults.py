"""The defaults that depend on the problem. They fill only the keys that the user leaves open."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from hpc_rco.config.regions import Table

if TYPE_CHECKING:
    from hpc_rco.config.schema import Config, ContinuationConfig

T = TypeVar("T", bound=Table)

STAGE_TOLERANCES, STRESS_STAGE_TOLERANCES = [1e-3, 1e-4], [1e-3, 3e-4]
_STRESS_STAGES = {"penalty": [3.0], "beta": [0.0, 2.0, 4.0, 8.0, 16.0, 24.0]}
_STRESS_ITERATIONS = {"max_iterations": 24, "last_iterations": 150}
#: A member that carries little but itself is best thinner than a cell, which a penalty of 3 lets
#: it be by fading. The penalty rises late, as a high one holds the layout where it is.
_SELF_WEIGHT_STAGES = [[1, 0], [2, 0], [3, 0], [3, 4], [4, 8], [6, 16], [9, 32], [12, 64]]
#: Stiffer void would take a share of the load that a stressed part must carry. And as it has no
#: weight, it would carry a light mass better than material does.
_SOFT_VOID = 1e-6
#: What a release has filled in, by table, and this one may not. A run of its own resumes with it.
_RELEASED: dict[str, list[dict[str, Any]]] = {
    "continuation": [
        {"penalty": [3.0], "beta": [0.0, 2.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0], "stages": None},
        {"max_iterations": 40, "last_iterations": 250},
    ],
    "design": [{"min_stiffness": 1e-6}],
}
#: A run records it. It rises with each release that changes a default.
DEFAULTS_VERSION = 3


@dataclass(frozen=True)
class Traits:
    """What of a problem the defaults depend on. A config alone shows only the first."""

    optimizes_stress: bool
    has_self_weight: bool = False
    #: The least member size in which the cells see a bending stress, if the mesh allows one.
    member_size: float | None = None


def _filled(table: T, defaults: dict[str, Any]) -> T:
    """The open keys get these `defaults`, or else the schema's own. They still count as open."""
    stated = table.model_fields_set
    values = defaults | {key: getattr(table, key) for key in stated}
    return type(table).model_construct(set(stated), **values)


def _continuation(stated: set[str], traits: Traits) -> dict[str, Any]:
    if traits.optimizes_stress:
        defaults: dict[str, Any] = {"tolerance": STRESS_STAGE_TOLERANCES}
        defaults |= {} if "stages" in stated else _STRESS_STAGES
        return defaults | ({} if "max_iterations" in stated else _STRESS_ITERATIONS)
    if traits.has_self_weight and not {"penalty", "beta"} & stated:
        return {"stages": [[float(penalty), float(beta)] for penalty, beta in _SELF_WEIGHT_STAGES]}
    return {}


def _design(config: "Config", traits: Traits) -> dict[str, Any]:
    design, defaults = config.design, dict[str, Any]()
    if traits.optimizes_stress or traits.has_self_weight:
        defaults["min_stiffness"] = _SOFT_VOID
    # In a member of one or two cells, the cells' middles see no bending. An optimizer finds that
    # out, and its design then breaks the limit widely on a finer mesh.
    can_have_one = (design.filter, design.projection) == ("cone", "tanh")
    if config.problem.limits.stress and can_have_one and not design.given("radius", "min_size"):
        defaults["min_size"] = traits.member_size
    return defaults


def settled_tables(config: "Config", traits: Traits) -> dict[str, Table]:
    """[continuation] and [design], with the defaults of such a problem."""
    continuation = config.continuation
    return {
        "continuation": _filled(continuation, _continuation(continuation.model_fields_set, traits)),
        "design": _filled(config.design, _design(config, traits)),
    }


def with_released_defaults(config: "Config", stored: dict[str, Any], version: int) -> "Config":
    """For a resume of the run whose config had these `stored` tables: its defaults, as stated."""
    tables = {}
    for name, choices in _RELEASED.items():
        table = getattr(config, name)
        for values in choices:
            was_used = all(stored[name].get(key) == value for key, value in values.items())
            if was_used and not set(values) & table.model_fields_set:
                table = table.model_copy(update=values)
        tables[name] = table
    # A stress then brought a member size by another rule, and the radius was that size.
    if version < 3 and (size := stored["design"].get("min_size")) and not config.design.radius:
        size = config.design.min_size or size
        tables["design"] = tables["design"].model_copy(update={"min_size": size, "radius": size})
    return config.model_copy(update=tables)


def is_grey_or_short(continuation: "ContinuationConfig", traits: Traits) -> bool:
    """Whether it ends at a lower penalty or beta, or allows fewer iterations, than the default."""

    def efforts(table: "ContinuationConfig") -> list[float]:
        stages = table.schedule()
        iterations = [table.iterations_of(stage) for stage in range(len(stages))]
        return [*stages[-1][:2], iterations[-1], sum(iterations)]

    default = _filled(type(continuation)(), _continuation(set(), traits))
    return any(asked < usual for asked, usual in zip(efforts(continuation), efforts(default)))
