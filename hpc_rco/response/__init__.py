"""Compliances of all scenarios, their weighted gradient, and risk measures of them."""
