"""A box of equal cells, and how its nodes are split and stored."""
