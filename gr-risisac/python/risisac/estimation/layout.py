"""Whether a layout can give a position at all, found by counting what a sweep measures.

A position has three coordinates. A panel gives one angle for each of its axes that has several elements. Several pilots
give one length for each path: the direct one, and one through each surface.
"""

from risisac.model.plan import Plan

__all__ = ["why_no_position", "why_only_in_a_plane"]


def _angles(plan: Plan) -> list[int]:
    return [(panel.rows > 1) + (panel.columns > 1) for panel in (plan.site.bs, *plan.site.surfaces)]


def _measurements(plan: Plan, pilots: int | None) -> int:
    angles = _angles(plan)
    return sum(angles) + len(angles) * ((pilots or plan.pilots) > 1)


def why_no_position(plan: Plan, pilots: int | None = None) -> str | None:
    """Return why a plan's sweeps cannot give a position and what would, or None if they can.

    Args:
        pilots: How many were measured, if not the plan's.
    """
    if not (len(plan.bs_scan) and len(plan.ris_scan)):
        return f'the schedule {plan.site.sweep.schedule} scans one side only; set sweep.schedule = "partial"'
    angles = _angles(plan)
    rays = sum(count > 0 for count in angles)
    if rays >= 2 or _measurements(plan, pilots) >= 3:
        return None
    if not rays:
        return "no panel has more than one element, so none gives a direction; use an array or a larger RIS"
    if angles[0] == 0:
        return (
            "one antenna, one RIS and one pilot give a direction but no distance; add a second [[ris]], several pilots "
            "(radio.subcarriers), or an array at the BS"
        )
    return "a RIS of one element gives no direction; use a larger RIS, or several pilots (radio.subcarriers)"


def why_only_in_a_plane(plan: Plan) -> str | None:
    """Return why a plan measures only two of a position's coordinates and what would give the third, or None."""
    if why_no_position(plan) or _measurements(plan, None) >= 3:
        return None
    return (
        "two linear arrays give one angle each, so a position is right only for a target in their common plane; "
        "give a panel both rows and columns, or use several pilots (radio.subcarriers)"
    )
