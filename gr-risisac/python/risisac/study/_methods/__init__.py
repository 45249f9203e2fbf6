"""Everything in a study that produces numbers. A change to a file here makes saved trials stale."""
