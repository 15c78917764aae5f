"""The member size that a stress-limited run gets unless the user chooses a length of their own.

In a member of one or two cells, the cells' middles see no bending. An optimizer finds that out,
and its design then breaks the limit widely on a finer mesh.
"""

import logging

from hpc_rco.config.schema import Config
from hpc_rco.design.filters import default_radius
from hpc_rco.design.member_size import nearest_possible_size
from hpc_rco.mesh.base import Mesh

log = logging.getLogger(__name__)


def with_safe_member_size(config: Config, mesh: Mesh) -> Config:
    """Collective."""
    design = config.design
    is_open = not design.given("radius", "min_size")
    can_have_one = (design.filter, design.projection) == ("cone", "tanh")
    if not (config.problem.limits.stress and is_open and can_have_one):
        return config
    wanted = float(f"{4 / 3 * default_radius(mesh):.5g}")  # four bricks
    if (size := nearest_possible_size(mesh, wanted)) is None:
        return config
    log.info(
        "note: members are kept %g thick, so that the cells see their stress; design.min_size or "
        "design.radius changes that",
        size,
    )
    return config.model_copy(update={"design": design.model_copy(update={"min_size": size})})
