"""The simulated world: propagation, targets and the faults of real radios."""
