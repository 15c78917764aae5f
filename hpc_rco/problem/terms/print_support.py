"""That the regions of design.solid are held up while they are printed."""

from collections.abc import Iterator

from hpc_rco.problem.model import Model
from hpc_rco.problem.terms.base import Function, Term
from hpc_rco.response.base import Reading
from hpc_rco.response.support import SolidSupport, SupportReading


class SupportTerm(Term):
    needs_solve = False
    slack = 0.02

    def functions(self, reading: Reading) -> Iterator[Function]:
        assert isinstance(reading, SupportReading)
        yield Function(reading.value, reading.gradient(), reading.support)


def terms(model: Model) -> list[Term]:
    if not ((rules := model.chain.rules) and rules.needs_support):
        return []
    # A support that is to be as thick as other members must reach the level of their cores.
    level = 0.85 if model.config.design.min_size else 0.7
    return [SupportTerm("print_support", SolidSupport(rules.to_support, level), 1)]
