"""A stored design meshed anew with quadratic cells, solved, and set beside its own figures."""
