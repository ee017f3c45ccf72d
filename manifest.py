# To freeze the library into firmware, include() this file from the board's own manifest.
package("tcp", base_path="lib", opt=3)  # noqa: F821
