"""Abaqus and CalculiX decks (.inp)."""
