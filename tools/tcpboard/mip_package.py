"""Write package.json, the list of files for `mpremote mip install`. Run by `make package.json`."""

import json

from . import bundle, paths


def render() -> str:
    library = [name for name in bundle.sources() if name.startswith("lib/tcp/")]
    files = [[name.removeprefix("lib/"), name] for name in library]
    for path in sorted(paths.FIRMWARE.glob("lib/tcp_status/*.py")):  # a flashed board's page belongs to its build
        files.append([f"tcp_status/{path.name}", path.relative_to(paths.ROOT).as_posix()])
    for path in (paths.FIRMWARE / "lib/tcp_boot.py", *sorted(paths.STANDARD_MODULES.glob("*.py"))):
        files.append([path.name, path.relative_to(paths.ROOT).as_posix()])
    urls = ",\n".join("    " + json.dumps(file) for file in files)
    return f'{{\n  "version": "{bundle.release()}",\n  "urls": [\n{urls}\n  ]\n}}\n'


if __name__ == "__main__":
    (paths.ROOT / "package.json").write_text(render())
