"""The schema of the [mesh] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpc_rco.config.regions import Count, Positive, Table

#: Files of closed surfaces, which go onto the grid even with no `cell_size`.
SURFACE_SUFFIXES = (".step", ".stp", ".stl", ".obj", ".ply", ".3mf")


class MeshConfig(Table):
    cells: Annotated[list[Count], Field(min_length=2, max_length=3)] | None = None
    size: list[Positive] | None = None
    file: str | None = None
    cell_size: Positive | None = None
    bodies: Annotated[list[str], Field(min_length=1)] | None = None
    dialect: Literal["calculix", "abaqus"] | None = None
    plane: Literal["stress", "strain"] | None = None
    thickness: Positive | None = None

    @model_validator(mode="after")
    def _is_one_mesh(self) -> Self:
        if len(self.given("cells", "file")) != 1:
            raise ValueError("give either cells or file")
        if self.size is not None and len(self.size) != len(self.cells or []):
            raise ValueError("size needs one length for each count in cells")
        if self.cell_size is not None and self.file is None:
            raise ValueError("cell_size puts a file on a grid; for a box, give cells and size")
        if self.bodies is not None and not (self.file or "").lower().endswith(SURFACE_SUFFIXES):
            raise ValueError("bodies chooses from a STEP, 3MF or OBJ file, and this is none")
        if self.dialect is not None and not (self.file or "").lower().endswith(".inp"):
            raise ValueError("dialect says whose reading of an .inp deck applies, and this is none")
        return self
