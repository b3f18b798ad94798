"""Builds the optional CPU kernel. Everything else is declared in pyproject.toml."""

import platform
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError

KERNELS = Path("nlm_lightning/core/kernels")
FLAGS = ["-std=gnu11", "-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast"]
BUILDS: dict[str, list[str]] = {"portable": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    BUILDS["avx2"] = ["-mavx2", "-mfma"]
    BUILDS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma", "-mprefer-vector-width=512"]
    BUILDS["avx2_vnni"] = [*BUILDS["avx2"], "-mavxvnni"]
    BUILDS["avx512_vnni"] = [*BUILDS["avx512"], "-mavx512vnni"]
    BUILDS["avx512_vnni_amx"] = [*BUILDS["avx512_vnni"], "-mamx-tile", "-mamx-int8"]


class BuildKernel(build_ext):
    def build_extension(self, ext: Extension) -> None:
        """Try OpenMP, which shares torch's thread pool; without it the kernel has one thread."""
        flags = ext.extra_compile_args
        # On macOS a second OpenMP runtime beside torch's own aborts the process.
        if platform.system() == "Linux":
            ext.extra_compile_args, ext.extra_link_args = [*flags, "-fopenmp"], ["-fopenmp"]
            try:
                super().build_extension(ext)
                return
            except CCompilerError:
                ext.extra_compile_args, ext.extra_link_args = flags, []
        super().build_extension(ext)


setup(
    cmdclass={"build_ext": BuildKernel},
    ext_modules=[
        Extension(
            f"nlm_lightning.core.kernels._{name}",
            sources=[(KERNELS / "langevin.c").as_posix()],
            depends=[header.as_posix() for header in sorted(KERNELS.glob("*.h"))],
            extra_compile_args=FLAGS + flags,
            optional=True,
        )
        for name, flags in BUILDS.items()
    ],
)
