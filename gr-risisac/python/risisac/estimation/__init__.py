"""From one sweep of echoes to directions, positions, tracks and a link. Nothing here sees the simulated truth."""
