"""Linear elasticity: element matrices, supports, assembly and cell energies."""
