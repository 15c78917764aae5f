"""The solids that a STEP file tells a CAD program not to show."""

import re

_SOLIDS = ("MANIFOLD_SOLID_BREP", "BREP_WITH_VOIDS", "FACETED_BREP")
#: What INVISIBILITY may name in place of a solid: its style, its layer, or a shape that holds it.
_HOLDERS = re.compile(
    r"STYLED_ITEM|LAYER_ASSIGNMENT|REPRESENTATION\(|MAPPED_ITEM|REPRESENTATION_MAP"
)


def hidden_solids(text: str) -> set[str]:
    """Their entities' numbers, in a file's text that has no strings, comments or spaces."""
    hidden = re.findall(r"=(?:CONTEXT_DEPENDENT_)?INVISIBILITY\(,?\(([^)]*)\)", text)
    if not hidden:
        return set()
    entities = dict(re.findall(r"(#\d+)=([^;]*);", text))
    waiting, seen = ",".join(hidden).split(","), set()
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            if _HOLDERS.search(entity := entities.get(name, "")):
                names = re.findall(r"#\d+", entity)
                # A style that overrides another names that one too, which may be the whole solid's.
                if "OVER_RIDING" in entity:
                    names = re.findall(r"\),(#\d+)", entity)[:1]
                waiting += names
    return {name for name in seen if entities.get(name, "").lstrip("(").startswith(_SOLIDS)}
