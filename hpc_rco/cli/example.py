"""The verb `example`."""

import shutil
from argparse import Namespace
from pathlib import Path

from hpc_rco.cli.console import log
from hpc_rco.config.loading import load_config, named_files
from hpc_rco.errors import InputError, suggest
from hpc_rco.storage.files import storing


def examples() -> dict[str, Path]:
    root = Path(__file__).parents[1] / "configs"  # in a checkout, a link to the top folder
    return {
        path.relative_to(root).with_suffix("").as_posix(): path
        for path in sorted(root.rglob("*.toml"))
    }


def main(arguments: Namespace) -> int:
    known = examples()
    if arguments.name is None:
        for name, path in known.items():
            log.info("%-22s%s", name, path.read_text("utf-8").splitlines()[0].lstrip("# "))
        return 0
    if (source := known.get(arguments.name.removesuffix(".toml"))) is None:
        raise InputError(
            f"there is no example '{arguments.name}'; {suggest(arguments.name, known)}"
        )
    sources = [source, *named_files(load_config(source)).values()]
    for path in sources:
        if Path(path.name).exists() and Path(path.name).read_bytes() != path.read_bytes():
            raise InputError(
                f"{path.name} is already here, and differs from the example's; move it first"
            )
    for path in sources:
        with storing(Path(path.name)):
            if not Path(path.name).exists():
                shutil.copyfile(path, path.name)
    log.info(
        "wrote %s; run it with: hpc-rco %s", ", ".join(path.name for path in sources), source.name
    )
    return 0
