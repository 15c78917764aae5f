"""The shape loop, which moves a design's true surface until the part meets its limits."""
