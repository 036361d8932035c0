"""The build hook that turns the protos into the package `lineshaft.v1`."""

import shutil
from importlib import resources
from pathlib import Path
from typing import Any

from grpc_tools import protoc
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Stubs(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        package = root / "lineshaft" / "v1"
        protos = sorted((root / "protos" / "lineshaft" / "v1").glob("*.proto"))
        shutil.rmtree(package, ignore_errors=True)
        package.mkdir()
        status = protoc.main(
            [
                "protoc",
                f"-I{root / 'protos'}",
                f"-I{resources.files('grpc_tools') / '_proto'}",
                *(f"--{kind}_out={root}" for kind in ("python", "pyi", "grpc_python")),
                # With the comments, which document the HTTP API too.
                f"--descriptor_set_out={package / 'protos.binpb'}",
                "--include_source_info",
                *map(str, protos),
            ]
        )
        if status:
            raise RuntimeError("protoc refused the protos; its messages are above")
        lines = ['"""The messages of the gRPC API, generated from the protos."""', ""]
        lines += [f"from .{proto.stem}_pb2 import *" for proto in protos]
        (package / "__init__.py").write_text("\n".join(lines) + "\n")
