# To freeze the library into firmware, include() this file from the board's own manifest, with profile="small" if
# that is wanted. It runs the build, whose source for armv6m suits every architecture.
import os
import subprocess

options.defaults(profile="fast")  # noqa: F821
profile = options.profile  # noqa: F821

own = {name: value for name, value in os.environ.items() if name not in ("MAKEFLAGS", "MFLAGS")}  # the firmware's
subprocess.run(["make", "-s", "build", "BOARD=w5500_evb_pico", f"PROFILE={profile}"], env=own, stdout=2, check=True)
package("tcp", base_path=f"build/{profile}/armv6m/source", opt=3)  # noqa: F821
