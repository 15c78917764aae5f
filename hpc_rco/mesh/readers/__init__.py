"""Mesh files and solver decks, read whole on one rank."""
