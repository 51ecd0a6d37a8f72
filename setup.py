"""Builds the Cython kernels. Set RFSCELL_CHECK_BOUNDS=1 for a slower build that checks every index."""

import os
import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("RFSCELL_CHECK_BOUNDS") == "1"
kernels = Extension(
    "rfscell._ext.*",
    ["rfscell/_ext/*.pyx"],
    language="c++",
    define_macros=[("_GLIBCXX_ASSERTIONS", "1")] if checked else [],
    # No fused multiply-adds, so that processors with and without them round alike.
    extra_compile_args=["/O2"]
    if sys.platform == "win32"
    else ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=off"],
)
directives = {
    "language_level": 3,
    "boundscheck": checked,
    "initializedcheck": checked,
    "wraparound": False,
    "cdivision": True,
}
if __name__ == "__main__":  # Cython's worker processes import this file again
    cores = os.cpu_count() or 1
    setup(
        ext_modules=cythonize([kernels], compiler_directives=directives, nthreads=cores),
        options={"build_ext": {"parallel": cores}},
    )
