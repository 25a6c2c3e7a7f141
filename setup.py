"""The optional C kernel. If it cannot be built, the package installs without it and uses NumPy."""

from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("ironwood_iot/core/csrc")

setup(
    ext_modules=[
        Extension(
            "ironwood_iot.core._kernel",
            sources=sorted(map(str, SOURCES.glob("*.c"))),
            depends=sorted(map(str, SOURCES.glob("*.h"))),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["-std=c11", "-O3"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
