"""How many targets a sweep holds. Each further one must be more than a reflection or a part of another."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from risisac.array_types import BoolArray, FloatArray
from risisac.estimation.fit._placement import FIRST_MISFIT, Placer, distinct
from risisac.estimation.fit._refinement import Solution

BETTER_NATS = 4.0
"""By how much a larger model must raise the evidence."""
_LEAST_NATS, _AGAIN_NATS = 8.0, 15.0
"""What a further target must add to a scan, and the gain after which placing the targets anew is repeated."""
_OUTLIER, _FAINT, _CLEAR = 8.0, 10.0, 25.0
"""Powers over a scan's v: of a residual worth a search, of a target worth a fit, and of one that may be reported."""
_MOST_UNEXPLAINED = 0.35
"""Of a further target's echo, in amplitude. Enough targets can explain nearly anything."""
_FAINTEST = 0.006
"""Of the strongest echo in a scan. Fainter ones cannot be told from that target's multipath."""
_CLOSE_RAD, _BODY_M = 1.5, 1.1
"""Closer targets are parts of one, unless they explain the sweep exactly."""
_FARTHER, _STRONGER = 0.98, 1.5
"""The least distance and the greatest gain of an image, over its target's."""
_JOINT_STARTS = 2
_PROGRESS = 0.3
"""What a further target may leave of the misfit, if an exact fit is still to be reached."""
_MOST_SPREAD = 0.08
"""Of the range. A vaguer target is a pair of reflections whose rays hardly meet."""


@dataclass(frozen=True, eq=False)
class Explanation:
    """The best solution, and for each target its rival minima as (minima, 4): the nats more, and the offset."""

    best: Solution
    rivals: tuple[FloatArray, ...]


def count_targets(placer: Placer, minima: list[Solution], most: int) -> Explanation:
    """Add targets while each makes the sweep more likely, and return the most that all stand out of what is left."""
    found = last = Explanation(minima[0], (_rivals(minima, 0),))
    while len(last.best.targets) < most and (more := _with_one_more(placer, last)):
        hopeful = more.best.model.tilts.any() or more.best.misfit_ratio < _PROGRESS * last.best.misfit_ratio
        own, last = more.best.evidence, more
        if not (hopeful and _are_separate(placer, more.best)):  # In line of sight only an exact fit will do.
            break
        clear = (own.over_misfit > _CLEAR) & (own.unexplained < _MOST_UNEXPLAINED * own.peaks)
        if _shown_enough(more.best, clear).all():
            if _is_reflection(placer, more.best):
                break
            found = more
    if len(found.best.targets) == 1 < len(last.best.targets) and not found.best.exact:
        # A second target can help the first out of a wrong minimum, and then be needed no more.
        alone = _restarted(placer, last.best, last.best.targets[:1])
        if alone.cost < found.best.cost - BETTER_NATS:
            minima = distinct([alone, *minima])
            return Explanation(minima[0], (_rivals(minima, 0),))
    return found


def _shown_enough(found: Solution, shown: BoolArray) -> BoolArray:
    """Whether the (..., links) scans that show a further target are two, or the only one that the layout has.

    A surface's ray and a delay would place it, but a reflection has those too.
    """
    return shown[..., 1:].any(axis=-1) & (shown.sum(axis=-1) >= min(2, sum(len(scan) > 1 for scan in found.seen.scans)))


def _faintest(found: Solution) -> float:
    """Return `_FAINTEST`, raised where several frequencies repeat the same misfit and so overstate the evidence."""
    return _FAINTEST * min(len(found.seen.band.wavenumbers), 5)


def _restarted(placer: Placer, found: Solution, rows: FloatArray, reflection_of: int | None = None) -> Solution:
    """Refine other targets under a solution's model."""
    start = replace(found, targets=rows)
    return placer.refine(found.seen, [start], found.misfit + FIRST_MISFIT, reflection_of=reflection_of)


def _rivals(minima: list[Solution], index: int) -> FloatArray:
    rows = np.array([[one.cost, *one.targets[index, :3].tolist()] for one in minima])
    return rows - rows[0]


def _with_one_more(placer: Placer, found: Explanation) -> Explanation | None:
    """Fit another target to the residual, and return all if they make the sweep more likely."""
    known, seen = found.best, found.best.seen
    # Under multipath one scan nearly always holds more, so a further target must show in enough of them at once.
    # In line of sight it may share a beam with a known one, and only an exact fit will be believed.
    left, multipath = known.evidence.unexplained[0], bool(known.model.tilts.any())
    least = _OUTLIER * known.misfit[:-1] + (_faintest(known) * multipath + 1e-5) * known.evidence.peaks.max(axis=0)
    if (known.exact and not (left > least).any()) or (multipath and not _shown_enough(known, left > least)):
        return None
    sighted = placer.in_line_of_sight(seen.less(known.echoes.sum(axis=0), known.misfit), _LEAST_NATS * multipath)
    clear = [(one.evidence.peaks[0] > 0.5 * left) & (one.evidence.over_misfit[0] > _FAINT) for one in sighted]
    sighted = [
        one
        for one, shown in zip(sighted, clear, strict=True)
        if (_shown_enough(one, shown) if multipath else shown.any())
    ]
    if not sighted:
        return None
    minima = distinct([placer.refine(seen, [known, one], one.misfit) for one in sighted[:_JOINT_STARTS]], -1)
    if not minima or minima[0].cost > known.cost - BETTER_NATS:
        return None
    more = _revisited(placer, Explanation(minima[0], (*found.rivals, _rivals(minima, -1))))
    if not more.best.exact and more.best.cost < minima[0].cost - _AGAIN_NATS:
        more = _revisited(placer, more)
    return more


def _revisited(placer: Placer, found: Explanation) -> Explanation:
    """Try the rays in other pairs, and place each target anew now that the others no longer disturb it."""
    best, rivals = found.best, list(found.rivals)
    for other in range(len(rivals) - 1):
        if (rows := placer.alternatives.paired_anew(best, other)) is not None:
            paired = _restarted(placer, best, rows)
            best = paired if paired.cost < best.cost else best
    for index in range(len(rivals)):
        if index == len(rivals) - 1 and best.exact and best.cost > found.best.cost - 2:
            break
        rest = best.seen.less(best.echoes.sum(axis=0) - best.echoes[index], best.misfit)
        before, after = (replace(best, targets=rows) for rows in (best.targets[:index], best.targets[index + 1 :]))
        sighted = placer.promising(placer.in_line_of_sight(rest))
        tried = [placer.refine(best.seen, [before, one, after], one.misfit) for one in sighted]
        minima = distinct([best, *tried], index)
        best, rivals[index] = minima[0], _rivals(minima, index)
    return Explanation(best, tuple(rivals))


def _are_separate(placer: Placer, found: Solution) -> bool:
    """Whether each target stands out in enough scans, and none is a part of another. Splitting lessens any misfit."""
    own, places_m = found.evidence, found.positions_m.copy()
    shown = (own.over_misfit > _FAINT) & (own.over_noise > _LEAST_NATS)
    shown &= found.exact | (own.peaks > _faintest(found) * own.peaks.max(axis=0))
    ranges_m = np.linalg.norm(places_m - found.model.links.centres_m[0, 0], axis=1)
    bounded = all(found.covariance_m2(index).trace() < (_MOST_SPREAD * far) ** 2 for index, far in enumerate(ranges_m))
    close = placer.search.separations_rad(places_m) < _CLOSE_RAD
    close |= np.linalg.norm(places_m[:, None] - places_m, axis=-1) < _BODY_M
    return bool(_shown_enough(found, shown).all() and bounded and (found.exact or close.sum() == len(close)))


def _is_reflection(placer: Placer, found: Solution) -> bool:
    """Whether the last target, or the farther of two, is better explained as another's image in a wall.

    An image is farther and hardly stronger on every link. It adds to its owner's one-way gain, before the square.
    """
    model, links = found.model, len(found.model.links)
    gains = abs(found.targets[:, model.gains].copy().view(complex)[:, :links])
    distances_m = np.linalg.norm(found.positions_m[:, None] - model.links.centres_m[0], axis=-1)
    image = len(gains) - 1 if len(gains) > 2 else int(distances_m.sum(axis=1).argmax())
    order = [*(index for index in np.argsort(-abs(found.echoes).max(axis=(1, 2))) if index != image), image]
    owner = order[0]
    if not ((gains[image] < _STRONGER * gains[owner]) & (distances_m[image] > _FARTHER * distances_m[owner])).all():
        return False
    for signs in itertools.product((1, -1), repeat=2):  # The square hid the signs of its direct and other gains.
        trial = found.targets[order]
        trial[-1, model.gains] *= np.where(model.term_links > 0, signs[1], signs[0]).repeat(2)
        trial[-1, model.gains.stop :] = 0
        if _restarted(placer, found, trial, reflection_of=0).cost < found.cost + BETTER_NATS * found.exact:
            return True
    return False
