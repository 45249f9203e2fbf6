"""The names of the built-in methods, what figures call them, and what the report says of them."""

__all__ = ["DESCRIPTIONS", "POSITION_METHODS", "RATE_METHODS", "label_of"]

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

_MUSIC = (
    "Our reading of the abstract of Hua et al., arXiv:2310.15574. Unlike the other methods, it has a receiver on "
    "every BS element and switches the RIS off in stage 1. It joins its two rays by "
)
DESCRIPTIONS = {
    "fit": "Fits the position to the complex echoes of all dwells and pilots at once.",
    "abp": "The paper's method: a direction from each panel's auxiliary beam pairs, and where the rays cross.",
    "peak": "The point where the strongest beams of the panels cross.",
    "exhaustive": "The directions of the strongest of all pairs of BS and RIS codewords.",
    "music-geometric": _MUSIC + "the law of sines.",
    "music-triangulation": _MUSIC + "the paper's triangulation.",
    "crb": "The Cramér-Rao bound for each trial's target, taken alone, in line of sight and noise. Its percentiles are "
    "those of an error drawn with the bound's covariance, and a bound wider than the greatest range is no position.",
    "crb-scattering": "The Cramér-Rao bound with scattering as a Gaussian disturbance, for a target that does not "
    "fade: a guide, not a strict limit.",
    "rate-perfect": "The rate with known channels and continuous weights, found by alternating optimization.",
    "rate-exhaustive": "The rate of the slot that the UE measured strongest, among all pairs of BS and RIS codewords.",
    "rate-partial": "The rate of the slot that the UE measured strongest in the paper's two stages.",
    "rate-stage1": "The rate of the strongest slot of the BS's scan alone.",
    "rate-stage2": "The rate of the strongest slot of the RIS's scan alone.",
}


def label_of(method: str) -> str:
    return {**POSITION_METHODS, **RATE_METHODS}.get(method, method)
