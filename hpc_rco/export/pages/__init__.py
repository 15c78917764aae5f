"""What all pages share: their frame, their style and the 3D view."""
