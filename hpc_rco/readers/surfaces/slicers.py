"""What a slicer's 3MF project says of its objects' volumes: material, negative, or neither."""

from dataclasses import dataclass
from enum import Enum

from hpc_rco.errors import InputError

#: That of PrusaSlicer and SuperSlicer, and that of Bambu Studio and OrcaSlicer.
SETTINGS_FILES = ("Metadata/Slic3r_PE_model.config", "Metadata/model_settings.config")
#: Cura marks an object that only changes print settings with one of these, in the model itself.
CURA_MODIFIERS = ("infill_mesh", "cutting_mesh", "anti_overhang_mesh", "support_mesh")


class Role(Enum):
    MATERIAL = "material"
    NEGATIVE = "negative"  # is cut from the volumes that its object lists before it
    UNBUILT = "unbuilt"  # changes print settings or supports


_ROLES = {
    **dict.fromkeys(("ModelPart", "normal_part"), Role.MATERIAL),
    **dict.fromkeys(("NegativeVolume", "negative_part"), Role.NEGATIVE),
    **dict.fromkeys(("ParameterModifier", "SupportEnforcer", "SupportBlocker"), Role.UNBUILT),
    **dict.fromkeys(("modifier_part", "support_enforcer", "support_blocker"), Role.UNBUILT),
}


@dataclass
class Volume:
    """Either some triangles of its object's mesh, or the component with this `identifier`."""

    role: Role
    triangles: range | None
    identifier: str | None


def _role(name: str) -> Role:
    if name not in _ROLES:
        raise InputError(
            f"its slicer marks a volume as {name[:40]!r}, which is not known; export it as STL"
        )
    return _ROLES[name]


class Settings:
    def __init__(self) -> None:
        self.volumes: dict[str, list[Volume]] = {}  # by the id of an object of the root model
        self._current: list[Volume] = []

    def handle(self, tag: str, attributes: dict[str, str]) -> None:
        """Take the next XML element of a settings file."""
        if tag == "object":
            self._current = self.volumes[attributes["id"]] = []
        elif tag in ("volume", "part"):
            triangles = None
            if "firstid" in attributes:
                triangles = range(int(attributes["firstid"]), int(attributes["lastid"]) + 1)
            role = _role(attributes.get("subtype", "normal_part"))
            self._current.append(Volume(role, triangles, attributes.get("id")))
        elif tag == "metadata" and self._current:
            key, value = attributes.get("key"), attributes.get("value", "")
            if key in ("volume_type", "part_type"):
                self._current[-1].role = _role(value)
            elif key == "modifier" and value == "1" and self._current[-1].role is Role.MATERIAL:
                self._current[-1].role = Role.UNBUILT


def component_role(volumes: list[Volume], position: int, identifier: str) -> Role | None:
    """Components may share a mesh, and so an id. Then their position tells them apart."""
    candidates = volumes[position : position + 1] + volumes
    return next((v.role for v in candidates if v.identifier == identifier), None)


def mesh_roles(volumes: list[Volume], count: int) -> list[tuple[Role, list[int]]]:
    """The triangles of each volume of a mesh. Successive volumes of material are one."""
    groups: list[tuple[Role, list[int]]] = []
    spans = [(v.role, v.triangles) for v in volumes if v.triangles is not None]
    ordered = sorted((span.start, span.stop) for _, span in spans)
    if [0, *(stop for _, stop in ordered)] != [*(start for start, _ in ordered), count] or any(
        start > stop for start, stop in ordered
    ):
        raise InputError(
            f"its slicer's volumes do not match the {count:,} triangles of their mesh; "
            "save it again from the slicer"
        )
    for role, span in sorted(spans, key=lambda pair: pair[0] is Role.UNBUILT):
        if groups and role is Role.MATERIAL and groups[-1][0] is role:
            groups[-1][1].extend(span)
        else:
            groups.append((role, list(span)))
    return groups
