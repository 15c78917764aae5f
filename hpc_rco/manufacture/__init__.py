"""How far a thresholded design breaks each rule of manufacture. Nothing here knows the maps."""
