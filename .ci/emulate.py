"""Run Windows's Python under Wine, or ARM's under QEMU. `run.py wine` and `run.py arm` use this.

Usage: emulate.py wine|arm --set-up, and then emulate.py wine|arm ARGUMENTS_FOR_PYTHON
"""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SYSTEM, *ARGUMENTS = sys.argv[1:]
HOME = ROOT / f".venv-{SYSTEM}"
PYTHON, SITE = HOME / "python", HOME / "site"
# Wine 8 loses asyncio's wake-ups, so zarr would hang. dask.distributed waits for the clock to
# stand still, as Windows's does for 1/64 s.
LIKE_WINDOWS = """
import time
from asyncio.windows_events import IocpProactor

select = IocpProactor.select
IocpProactor.select = lambda self, wait=None: select(self, 0 if wait == 0 else 0.002)
exact = time.time
time.time = lambda: int(exact() * 64) / 64
"""
# What an installer would leave, for napari to find the plugin and the tests its command.
DIST_INFO = {
    "METADATA": "Metadata-Version: 2.1\nName: napari-tvstokes\nVersion: 0\n",
    "entry_points.txt": "[napari.manifest]\nnapari-tvstokes = napari_tvstokes:napari.yaml\n",
}


def run(*command: object, **environment: str) -> None:
    """Run a command that must succeed."""
    subprocess.run(list(map(str, command)), cwd=ROOT, env=os.environ | environment, check=True)


def install(conda: list[str], platform: str, *more: str) -> None:
    """Get the other system's Python from conda-forge, and its wheels at the pinned versions."""
    create = ["micromamba", "create", "-qy", "-p", PYTHON, "-c", "conda-forge", "python=3.11"]
    run(*create, *conda, CONDA_OVERRIDE_GLIBC="2.36")
    run(sys.executable, "-m", "pip", "install", "-q", "-c", "constraints.txt", "uv")
    uv = [
        sys.executable,
        "-m",
        "uv",
        "pip",
        "install",
        "-q",
        "--target",
        SITE,
        "--compile-bytecode",
    ]
    wanted = ["-c", "constraints.txt", "-r", "pyproject.toml", "--extra", "test", "--extra", "czi"]
    run(
        *uv,
        "--python-platform",
        platform,
        "--python-version=3.11",
        "--only-binary=:all:",
        *wanted,
        *more,
    )
    (folder := SITE / "napari_tvstokes-0.dist-info").mkdir(exist_ok=True)
    for name, text in DIST_INFO.items():
        (folder / name).write_text(text, encoding="utf-8")


def set_up_wine() -> None:
    """Install, with the aids that only Wine 8 needs."""
    install(["--platform", "win-64"], "x86_64-pc-windows-msvc", "PyQt5", "napari-ome-zarr")
    (SITE / "sitecustomize.py").write_text(LIKE_WINDOWS, encoding="utf-8")
    # pydantic gets random numbers from a library that Wine 8 lacks.
    exports, empty = HOME / "bcryptprimitives.def", HOME / "empty.o"
    exports.write_text("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n", encoding="utf-8")
    run("x86_64-w64-mingw32-as", "-o", empty, os.devnull)
    library = PYTHON / "bcryptprimitives.dll"
    run("x86_64-w64-mingw32-ld", "--shared", "-e", "0", "-o", library, empty, exports)
    run("wineboot", "-i", **wine_environment())
    run("wine", "winecfg", "-v", "win10", **wine_environment())


def set_up_arm() -> None:
    """Install, with a Python that starts QEMU, so that the tests can start further ones."""
    conda = ["--platform", "linux-aarch64", "sysroot_linux-aarch64=2.28", "libstdcxx"]
    install(conda, "aarch64-manylinux_2_28")
    root, script = PYTHON / "aarch64-conda-linux-gnu" / "sysroot", PYTHON / "bin" / "emulated"
    qemu = f'qemu-aarch64-static -cpu neoverse-n1 -L "{root}" -0 "{script}"'
    script.write_text(f'#!/bin/sh\nexec {qemu} "{PYTHON}/bin/python3.11" "$@"\n', encoding="utf-8")
    script.chmod(0o755)


def wine_environment() -> dict[str, str]:
    """Give what Wine and its Python must be told."""

    def listed(*paths: Path) -> str:
        return ";".join("Z:" + str(path).replace("/", "\\") for path in paths)

    return {
        "WINEPREFIX": str(HOME / "prefix"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree=;mshtml=",
        "WINEPATH": listed(PYTHON, PYTHON / "Library" / "bin"),
        "PYTHONPATH": listed(ROOT / "src", SITE),
        "NUMBA_CACHE_DIR": listed(HOME / "kernels"),
    }


def main() -> int:
    """Set up once, or run."""
    if ARGUMENTS == ["--set-up"]:
        if not (stamp := HOME / "installed").exists():
            (set_up_wine if SYSTEM == "wine" else set_up_arm)()
            stamp.touch()
        return 0
    # The host's settings for OpenBLAS name a processor that ARM's does not know.
    environment = {key: value for key, value in os.environ.items() if "OPENBLAS" not in key}
    environment["OPENBLAS_NUM_THREADS"] = "1"
    if SYSTEM == "wine":
        command = ["wine", str(PYTHON / "python.exe"), *ARGUMENTS]
        environment |= wine_environment()
        environment["PYTEST_ADDOPTS"] = "--ignore=tests/plugin/qt"  # Qt crashes as it starts
    else:  # there is no Qt for it here
        command = [str(PYTHON / "bin" / "emulated"), *ARGUMENTS]
        environment |= {
            "PYTHONPATH": f"{ROOT / 'src'}:{SITE}",
            "NUMBA_CACHE_DIR": str(HOME / "kernels"),
        }
        environment["PYTEST_ADDOPTS"] = "-p no:pytest-qt -p no:napari --ignore=tests/plugin"
    # Windows's Python fails on a terminal or a file of Linux, but takes pipes.
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=ROOT, env=environment, **pipes) as process:
        while chunk := process.stdout.read1():
            os.write(1, chunk)
    return process.returncode


if __name__ == "__main__":
    sys.exit(main())
