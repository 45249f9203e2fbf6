"""Trace a Sionna RT scene for the panels of a risisac scene, and write the file that `[channel] paths` reads.

Sionna RT needs a newer NumPy than GNU Radio may have, so this script runs in an environment of its own, with Python
3.11 or later, and imports nothing from risisac. docs/paths.md explains both the file and the script.
"""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import tomllib

RECEIVERS_AT_ONCE = 16
MAX_PLACES = 100_000
Arrays = dict[str, np.ndarray]


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scene", type=Path, help="a risisac scene that states the carrier and each panel's pose")
    parser.add_argument("geometry", help="a Mitsuba XML file, or a scene of Sionna's such as simple_street_canyon")
    parser.add_argument("--out", type=Path, required=True, help="the .npz file to write")
    parser.add_argument("--places", type=int, default=100, help="how many to draw in the first target's box_m")
    parser.add_argument("--depth", type=int, default=3, help="the most reflections in a path")
    parser.add_argument("--paths", type=int, default=16, help="how many of each link's strongest paths to keep")
    parser.add_argument("--rays", type=int, default=200_000, help="how many to launch from each panel")
    parser.add_argument("--seed", type=int, default=0, help="of the places")
    parser.add_argument("--overwrite", action="store_true", help="replace the file if it exists")
    given = parser.parse_args()
    if not 1 <= given.places <= MAX_PLACES or not 1 <= given.paths <= 1024:
        parser.error(f"--places must be from 1 to {MAX_PLACES}, and --paths from 1 to 1024")
    if given.rays < 1 or given.depth < 0 or given.seed < 0:
        parser.error("--rays must be positive, and --depth and --seed must not be negative")
    if given.out.exists() and not given.overwrite:
        parser.error(f"{given.out}: exists; add --overwrite to replace it")
    if not os.access(given.out.parent, os.W_OK):
        parser.error(f"{given.out}: its folder is missing or cannot be written to")
    return given


def tables(scene: dict[str, Any], name: str) -> list[dict[str, Any]]:
    """Return the entries of `[name]` or `[[name]]`."""
    found = scene.get(name, [])
    return found if isinstance(found, list) else [found]


def numbers(table: dict[str, Any], key: str, shape: tuple[int, ...], section: str) -> np.ndarray:
    try:
        value = np.array(table[key], float)
    except (KeyError, TypeError, ValueError):
        value = np.array(np.nan)
    if value.shape != shape or not np.isfinite(value).all():
        raise ValueError(f"{section}.{key}: must be stated, in plain numbers, as {np.zeros(shape, int).tolist()} is")
    return value


def site_arrays(scene: dict[str, Any], places: int, seed: int) -> Arrays:
    """Return the carrier, the panels' poses and the places to trace."""
    arrays = {"carrier_hz": numbers((tables(scene, "radio") or [{}])[0], "carrier_hz", (), "radio")}
    surfaces = [(f"ris{number or ''}", table) for number, table in enumerate(tables(scene, "ris") or [{}])]
    for name, table in [("bs", (tables(scene, "bs") or [{}])[0]), *surfaces]:
        facing = numbers(table, "facing", (3,), name)
        if not facing.any():
            raise ValueError(f"{name}.facing: must not be the zero vector")
        arrays[f"{name}_position"] = numbers(table, "position_m", (3,), name)
        arrays[f"{name}_facing"] = facing / np.linalg.norm(facing)
    random = np.random.default_rng(seed)
    for name, entries in (("target", tables(scene, "target") or [{}]), ("ue", tables(scene, "ue"))):
        if entries and "position_m" in entries[0]:
            arrays[f"{name}s"] = numbers(entries[0], "position_m", (3,), name)[None]
        elif entries:
            low, high = numbers(entries[0], "box_m", (2, 3), name)
            arrays[f"{name}s"] = low + random.random((places, 3)) * (high - low)
    return arrays


def trace(rt: Any, world: Any, start: np.ndarray, ends: np.ndarray, given: argparse.Namespace) -> Arrays:
    """Return the (ends, paths) specular paths from one point to some others, as Sionna found them."""
    for name in [*world.transmitters, *world.receivers]:
        world.remove(name)
    world.add(rt.Transmitter("start", position=start.tolist()))
    for number, end in enumerate(ends):
        world.add(rt.Receiver(f"end-{number}", position=end.tolist()))
    solver = rt.PathSolver(deterministic=True)
    found = solver(world, max_depth=given.depth, samples_per_src=given.rays, refraction=False)
    shape = len(ends), found.tau.shape[-1]
    if not shape[1]:
        return {}

    def values(tensor: Any, *leading: int) -> np.ndarray:
        return np.array(tensor.numpy(), float).reshape(*leading, *shape)

    def directions(zenith: Any, azimuth: Any) -> np.ndarray:
        theta, phi = values(zenith), values(azimuth)
        return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)

    delays_s, departures = values(found.tau), directions(found.theta_t, found.phi_t)
    # Sionna's gains lack the carrier's phase.
    phases = np.exp(-2j * np.pi * float(world.frequency[0]) * delays_s)
    reflected = values(found.interactions, -1) != 0
    vertices = np.array(found.vertices.numpy(), float).reshape(-1, *shape, 3)
    return {
        "gain": (values(found.a[0]) + 1j * values(found.a[1])) * phases * values(found.valid),
        "delay_s": delays_s,
        "departure": departures,
        "arrival": directions(found.theta_r, found.phi_r),
        "bounces": reflected.sum(axis=0),
        "mirror": mirror_products(departures, vertices, reflected, ends),
    }


def mirror_products(
    departures: np.ndarray, vertices: np.ndarray, reflected: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Return the product of each path's mirror matrices. A wall's normal is the change of the ray's direction."""
    points = np.where(reflected[..., None], vertices, ends[:, None])
    following = np.concatenate([points[1:], np.broadcast_to(ends[:, None], points[:1].shape)])
    mirrors, heading = np.broadcast_to(np.eye(3), (*departures.shape, 3)), departures
    for point, target, hit in zip(points, following, reflected, strict=True):
        leaving = unit(target - point)
        normal = unit(leaving - heading) * hit[..., None]
        mirrors, heading = mirrors @ (np.eye(3) - 2 * normal[..., None] * normal[..., None, :]), leaving
    return mirrors


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30)


def link(rt: Any, world: Any, site: Arrays, start: str, end: str, given: argparse.Namespace) -> Arrays:
    """Return the strongest paths in front of the panels, from the panel `start` to a panel or a list of places."""
    ends = site[end] if end in site else site[f"{end}_position"][None]
    shape = len(ends), given.paths
    kept = {"gain": np.zeros(shape, complex), "delay_s": np.zeros(shape), "bounces": np.zeros(shape, np.int8)}
    kept |= {"departure": np.zeros((*shape, 3)), "arrival": np.zeros((*shape, 3)), "mirror": np.zeros((*shape, 3, 3))}
    for first in range(0, len(ends), RECEIVERS_AT_ONCE):
        found = trace(rt, world, site[f"{start}_position"], ends[first : first + RECEIVERS_AT_ONCE], given)
        for row, gains in enumerate(found.get("gain", ())):
            strengths = abs(gains) * (found["departure"][row] @ site[f"{start}_facing"] > 0)
            if end not in site:
                strengths *= found["arrival"][row] @ site[f"{end}_facing"] > 0
            order = np.argsort(-strengths)[: min(given.paths, np.count_nonzero(strengths))]
            for name, array in kept.items():
                array[first + row, : len(order)] = found[name][row, order]
    print(f"{start} to {end}: {np.count_nonzero(kept['gain'])} paths, {(kept['gain'][:, 0] == 0).sum()} ends with none")
    return kept if end in site else {name: array[0] for name, array in kept.items()}


def main() -> None:
    given = options()
    try:
        site = site_arrays(tomllib.loads(given.scene.read_text(encoding="utf-8-sig")), given.places, given.seed)
    except (OSError, ValueError, TypeError) as error:
        sys.exit(f"{given.scene}: {error}")
    try:
        from sionna import rt
    except ImportError as error:
        sys.exit(f"Sionna RT cannot be loaded: {error}. Install sionna-rt in an environment of its own")
    geometry = given.geometry if os.path.isfile(given.geometry) else getattr(rt.scene, given.geometry, None)
    if not isinstance(geometry, str) or not os.path.isfile(geometry):
        sys.exit(f"{given.geometry}: is neither a file nor one of Sionna's scenes")
    try:
        world = rt.load_scene(geometry)
        world.frequency = float(site["carrier_hz"])
    except Exception as error:  # Mitsuba, the XML parser and Sionna each have their own kinds.
        sys.exit(f"{given.geometry}: cannot be loaded at {site['carrier_hz']:g} Hz: {error}")
    world.tx_array = world.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    surfaces = [name.removesuffix("_position") for name in site if name.startswith("ris") and "position" in name]
    places = [name for name in ("targets", "ues") if name in site]
    links = {f"b{end[0]}": ("bs", end) for end in places}
    for surface in surfaces:
        links |= {f"br{surface[3:]}": ("bs", surface)} | {f"r{end[0]}{surface[3:]}": (surface, end) for end in places}
    arrays = dict(site)
    for prefix, (start, end) in links.items():
        arrays |= {f"{prefix}_{name}": array for name, array in link(rt, world, site, start, end, given).items()}
    arrays["blocked"] = ~((arrays["bt_gain"] != 0) & (arrays["bt_bounces"] == 0)).any(axis=1)
    partial = given.out.with_name(given.out.name + ".partial")
    with open(partial, "wb") as file:
        np.savez_compressed(file, **arrays)
    partial.replace(given.out)
    print(f"wrote {given.out}: {len(site['targets'])} targets, {arrays['blocked'].sum()} of them hidden from the BS")


if __name__ == "__main__":
    main()
