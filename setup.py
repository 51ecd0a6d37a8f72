"""Builds the Cython kernels. Set RFSCELL_CHECK_BOUNDS=1 for a slower build that checks every index."""

import os
import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("RFSCELL_CHECK_BOUNDS") == "1"
# Apart, because neither Cython nor setuptools builds again when only the flags have changed.
FOLDER = "build/checked" if CHECKED else "build/usual"
# No fused multiply-adds, so that processors with and without them round alike.
GCC_FLAGS = ["-std=c++17", "-g0", "-fno-math-errno", "-ffp-contract=off", "-fvisibility=hidden"]
FLAGS = ["/O2", "/std:c++17"] if sys.platform == "win32" else ["-O0" if CHECKED else "-O3", *GCC_FLAGS]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}
# Cython's memoryview code is compiled once, here, rather than into every kernel.
RUNTIME = "rfscell._ext._runtime"


if __name__ == "__main__":  # Cython's worker processes import this file again
    kernels = Extension(
        "rfscell._ext.*",
        ["rfscell/_ext/*.pyx"],
        language="c++",
        define_macros=[("_GLIBCXX_ASSERTIONS", "1")] if CHECKED else [],
        extra_compile_args=FLAGS,
    )
    cores = os.cpu_count() or 1
    modules = cythonize(
        [kernels, Extension(RUNTIME, ["rfscell/_ext/_runtime.c"])],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=RUNTIME,
        build_dir=f"{FOLDER}/sources",
        nthreads=cores,
    )
    setup(ext_modules=modules, options={"build": {"build_base": FOLDER}, "build_ext": {"parallel": cores}})
