"""Which methods can work on which scenes. A study asks before its first trial."""

from risisac.errors import InputError
from risisac.estimation.layout import why_no_position
from risisac.model.scene import Scene
from risisac.study._methods.catalogue import POSITION_METHODS, RATE_METHODS
from risisac.study._methods.positions import make_scorer

__all__ = ["check_scene"]

_BOUNDS = ("crb", "crb-scattering")


def check_scene(scene: Scene, methods: tuple[str, ...], own_channel: bool = False) -> None:
    """Refuse a scene that lacks what the methods work on.

    Args:
        own_channel: Whether a user's model supplies the paths.
    """
    if not own_channel:
        scene.require_visible_targets()
    if any(target.enters_s or target.leaves_s is not None for target in scene.target):
        raise InputError("target: a study scores every target in every trial, so leave out enters_s and leaves_s")
    for method in methods:
        table = "ue" if method in RATE_METHODS else "target"
        if not getattr(scene, table):
            raise InputError(f"{method} needs a scene with at least one [[{table}]]")
        if method in POSITION_METHODS and (cause := _why_not(scene, method, own_channel)):
            raise InputError(f"{method} cannot work on this scene: {cause}")
    if "rate-exhaustive" in methods:
        scene.replace({"sweep.schedule": "exhaustive"})


def _why_not(scene: Scene, method: str, own_channel: bool) -> str | None:
    plan = scene.plan
    # A schedule of one stage is a setting to compare: it is not refused, and gives no position.
    if len(plan.bs_scan) and len(plan.ris_scan) and (cause := why_no_position(plan)):
        return cause
    if method in _BOUNDS:
        return _why_no_bound(scene, method, own_channel)
    if method != "fit":
        try:
            make_scorer(method, scene)
        except InputError as error:
            return str(error)
    return None


def _why_no_bound(scene: Scene, method: str, own_channel: bool) -> str | None:
    if method == "crb" and not scene.channel.noise:
        return "the bound is zero without noise; leave it out or set channel.noise"
    unknown = {
        "a channel model of your own": own_channel,
        "a file of paths": scene.channel.paths is not None,
        "walls that are not stated": any(not part.stated for part in (scene.room, *scene.wall) if part is not None),
        "obstacles": bool(scene.obstacle),
        "a blocked target": any(target.blocked for target in scene.target),
        "a target of several scatterers": any(target.scatterers > 1 for target in scene.target),
    }
    found = [name for name, present in unknown.items() if present]
    if not found:
        return None
    return f"the bound takes a point target's gains from the scene's path-loss laws, which do not hold with {found[0]}"
