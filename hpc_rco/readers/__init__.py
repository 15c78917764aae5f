"""From files to meshes, decks and surfaces. A reader runs on one process."""
