# To freeze the library into firmware, include() this file from the board's own manifest, with profile="small" if
# that is wanted. It runs the build, whose source for stock viper suits every architecture.
import os
import subprocess

options.defaults(profile="fast")  # noqa: F821
profile = options.profile  # noqa: F821

own = {name: value for name, value in os.environ.items() if name not in ("MAKEFLAGS", "MFLAGS")}  # the firmware's
build = [".venv/bin/tcpboard", "build", "--board", "w5500_evb_pico", "--profile", profile, "--stock-viper"]
for command in (["make", "-s", ".venv"], build):
    subprocess.run(command, env=own, stdout=2, check=True)
package("tcp", base_path=f"build/{profile}/armv6m-stock/source", opt=3)  # noqa: F821
