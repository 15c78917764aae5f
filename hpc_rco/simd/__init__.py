"""Compiler plumbing, so that the kernels elsewhere read like their mathematics."""
