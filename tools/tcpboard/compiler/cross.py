"""Run mpy-cross."""

import subprocess
import tempfile
from pathlib import Path

import mpy_cross

from ..errors import ToolError


def compile_text(text: str | bytes, name: str, architecture: str, optimise: bool = True) -> bytes:
    """`name` is what tracebacks call the file. To optimise is to drop line numbers and assertions."""
    options = [f"-march={architecture}", "-s", name, *["-O3"] * optimise]
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "out.mpy")  # not stdout, which Windows would treat as text
        source = text.encode() if isinstance(text, str) else text
        result = subprocess.run([mpy_cross.mpy_cross, *options, "-o", output, "-"], input=source, capture_output=True)
        if result.returncode:
            raise ToolError(f"{name} does not compile ({options[0]}):", result.stderr.decode(errors="replace"))
        return output.read_bytes()
