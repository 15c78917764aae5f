"""The schema of the [mesh] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpc_rco.config.regions import Count, Positive, Table


class MeshConfig(Table):
    cells: Annotated[list[Count], Field(min_length=2, max_length=3)] | None = None
    size: list[Positive] | None = None
    file: str | None = None
    dialect: Literal["calculix", "abaqus"] | None = None
    plane: Literal["stress", "strain"] | None = None
    thickness: Positive | None = None

    @model_validator(mode="after")
    def _is_one_mesh(self) -> Self:
        if len(self.given("cells", "file")) != 1:
            raise ValueError("give either cells or file")
        if self.size is not None and len(self.size) != len(self.cells or []):
            raise ValueError("size needs one length for each count in cells")
        if self.dialect is not None and not (self.file or "").lower().endswith(".inp"):
            raise ValueError("dialect says whose reading of an .inp deck applies, and this is none")
        return self
