"""What the blocks share: their base classes, parameter checks and the handling of failures."""
