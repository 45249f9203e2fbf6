"""Model selection: whether the echoes' phases can be trusted, and whether the line of sight alone explains them."""

from risisac.estimation.fit._counting import BETTER_NATS, Explanation, count_targets
from risisac.estimation.fit._observation import Observation
from risisac.estimation.fit._placement import Placer, distinct
from risisac.estimation.fit._refinement import Solution

_IN_MAGNITUDES, _LEFT_OF_SWEEP = 0.25, 0.3
"""Multipath puts half a misfit into the magnitudes, so less is suspect. So is a fit that leaves much of the sweep."""
_PROMISING_NATS = 15.0


def explain(placer: Placer, seen: Observation, most: int) -> Explanation | None:
    """Return up to `most` targets, or None if the scans agree on no place."""
    sighted = placer.in_line_of_sight(seen)
    if not sighted:
        return None
    if _phases_may_wander(placer, sighted[0]):
        magnitudes = placer.in_line_of_sight(seen.without_phases())
        if magnitudes and magnitudes[0].cost < sighted[0].cost - BETTER_NATS:
            sighted = magnitudes
    if not placer.expects_multipath and (found := count_targets(placer, sighted, most)).best.exact:
        return found
    minima = placer.with_multipath(sighted)
    if not minima:
        return None
    rivals = placer.out_of_sight(minima[0]) + placer.beyond_the_walls(minima[0])
    return count_targets(placer, distinct(minima + rivals), most)


def _phases_may_wander(placer: Placer, found: Solution) -> bool:
    """Whether a misfit may be the phases' fault, which makes a search of the magnitudes alone worth its time."""
    seen, echo = found.seen.measurement, found.echoes[0]
    if not seen.coherent or found.exact:
        return False
    weights = 1 / (seen.sizes + 0.01)
    errors, radial = (abs(seen.echoes - echo) ** 2 * weights).sum(), ((seen.sizes - abs(echo)) ** 2 * weights).sum()
    if radial < _IN_MAGNITUDES * errors or errors > _LEFT_OF_SWEEP * seen.sizes.sum():
        return True
    if placer.expects_multipath:
        return False
    return placer.refine(found.seen.without_phases(), [found], found.misfit).cost < found.cost + _PROMISING_NATS
