"""Monte Carlo runs, baselines and figures."""
