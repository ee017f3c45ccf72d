"""Build a small package of the test's own, and run a program on it as source and in both profiles."""

import subprocess
import textwrap

import pytest

from support import library
from tcpboard import compiler, paths, unix_port
from tcpboard.compiler.cross import compile_text
from tcpboard.compiler.plan import Plan

CORE = {f"core/{name}.py": (paths.LIBRARY / f"core/{name}.py").read_text() for name in ("__init__", "hot", "records")}


class Package:
    def __init__(self, folder, files, plan):
        self.folder, self.plan = folder, plan
        self.files = CORE | {"__init__.py": ""} | {path: textwrap.dedent(text) for path, text in files.items()}

    def translate(self, profile="fast", architecture="armv6m", stock_viper=True, **options):
        variant = compiler.Variant(profile, architecture, stock_viper=stock_viper)
        return compiler.translate(self.files, variant, self.plan, **options)

    def output(self, program, profile, stock_viper=True):
        """Without `stock_viper` it is lowered as for the build's own ARM code, though mpy-cross still compiles it."""
        files = self.files if profile == "source" else self.translate(profile, stock_viper=stock_viper).files
        for path, text in files.items():
            target = self.folder / profile / "tcp" / path
            target.parent.mkdir(parents=True, exist_ok=True)
            target.with_suffix(".mpy").write_bytes(compile_text(text, f"tcp/{path}", library.architecture()))
            assert profile == "source" or compile_text(text, path, "armv6m")
        command = [unix_port.find(), "-c", "import tcp\n" + textwrap.dedent(program)]
        result = subprocess.run(
            command, env={"MICROPYPATH": str(self.folder / profile)}, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def run(self, program):
        """Return what the program prints, which must be the same for the source and the builds."""
        expected = self.output(program, "source")
        assert expected
        for build in (("small", True), ("fast", True), ("fast", False)):
            assert self.output(program, *build).splitlines() == expected.splitlines(), build
        return expected.strip()


@pytest.fixture
def package(tmp_path):
    def make(files, **plan):
        return Package(tmp_path, files, Plan(**plan))

    return make
