"""From design variables to moduli: each map beside its adjoint."""
