"""The names of the built-in methods, and what figures call them."""

__all__ = ["POSITION_METHODS", "RATE_METHODS"]

POSITION_METHODS = {
    "fit": "Joint fit (fit)",
    "abp": "Beam pairs (abp)",
    "peak": "Partial search (peak)",
    "exhaustive": "Exhaustive search",
    "music-geometric": "MUSIC+Grid, geometric",
    "music-triangulation": "MUSIC+Grid, triangulation",
    "crb-scattering": "CRB with scattering, no fading",
    "crb": "CRB, line of sight",
}

RATE_METHODS = {
    "rate-perfect": "Perfect CSI",
    "rate-exhaustive": "Exhaustive search",
    "rate-partial": "Partial search",
    "rate-stage1": "Stage 1 only",
    "rate-stage2": "Stage 2 only",
}
