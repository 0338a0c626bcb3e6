"""The worlds, found by `kind`. A settings module is light; its world is imported when one is built."""

import pkgutil

from epigrid.errors import unknown
from epigrid.worlds.base import Settings

KINDS = {
    "mixed": "epigrid.worlds.mixed.settings:Mixed",
    "patches": "epigrid.worlds.patches.settings:Patches",
    "lattice": "epigrid.worlds.lattice.settings:Lattice",
    "cities": "epigrid.worlds.cities.settings:Cities",
    "landscape": "epigrid.worlds.landscape.settings:Landscape",
    "network": "epigrid.worlds.network.settings:Network",
    "crowd": "epigrid.worlds.crowd.settings:Crowd",
}


def settings_for(kind: object) -> type[Settings]:
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    return pkgutil.resolve_name(KINDS[kind])  # type: ignore[no-any-return]
