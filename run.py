"""Set up everything in .venv, then open the demo or run the checks. Needs only Python 3.11+."""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
QT_PACKAGES = """
    fonts-dejavu-core libdbus-1-3 libegl1 libfontconfig1 libgl1 libgl1-mesa-dri libglib2.0-0
    libglx-mesa0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0
    libxcb-render-util0 libxcb-shape0 libxcb-xfixes0 libxcb-xinerama0 libxkbcommon-x11-0
"""
HEADLESS = sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def call(*command: str, **environment: str) -> None:
    """Run a command in the project's folder, and end here if it fails."""
    print("+", *command, flush=True)
    if code := subprocess.call(command, cwd=ROOT, env=os.environ | environment):
        sys.exit(code)


def install_debian_packages(names: list[str]) -> None:
    """Install those that are missing if that needs no password; otherwise say what to run."""
    if not shutil.which("dpkg-query"):
        return
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Abbrev}${Package}\n"]
    listed = subprocess.check_output(query, text=True).splitlines()
    present = {line[3:].removesuffix("t64") for line in listed if line.startswith("ii")}
    missing = [name for name in names if name not in present]
    if not missing:
        return
    sudo = [] if os.geteuid() == 0 else ["sudo", "-n"]
    if sudo and (
        not shutil.which("sudo") or subprocess.call([*sudo, "true"], stderr=subprocess.DEVNULL)
    ):
        sys.exit(f"napari needs system libraries. Run:\n  sudo apt-get install {' '.join(missing)}")
    call(*sudo, "apt-get", "update", "-qq")
    call(*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "-yqq", *missing)


def install_project(extra: str | None) -> None:
    """Make the environment and install into it, unless that is up to date."""
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamp = VENV / f"installed-{extra}-{hashlib.sha256(recipe + bytes(ROOT)).hexdigest()[:12]}"
    if stamp.exists():
        return
    if not any(VENV.glob("installed-*")):
        call(sys.executable, "-m", "venv", str(VENV))
    target = f".[{extra}]" if extra else "."
    call(
        PYTHON, "-m", "pip", "install", "-q", "--no-compile", "-c", "constraints.txt", "-e", target
    )
    stamp.touch()


def demo() -> None:
    """Open napari with the widget and the sample; with no display, write a picture."""
    if not HEADLESS:
        install_debian_packages(QT_PACKAGES.split())
    install_project("czi" if HEADLESS else "qt,czi")
    call(PYTHON, "-m", "napari_tvstokes.plugin.demo")


def check() -> None:
    """Run ruff, mypy and pytest, with the GUI tests on both Qt bindings."""
    install_debian_packages(QT_PACKAGES.split() + ["xvfb", "xauth"] * HEADLESS)
    if HEADLESS and not shutil.which("xvfb-run"):
        sys.exit("The GUI tests need a display. Install Xvfb, Mesa and Qt's xcb libraries.")
    install_project("dev")
    call(PYTHON, "-m", "ruff", "check")
    call(PYTHON, "-m", "ruff", "format", "--check")
    call(PYTHON, "-m", "mypy")
    screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24"] * HEADLESS
    pytest = [PYTHON, "-m", "pytest", "-q"]
    with ThreadPoolExecutor(1) as pool:  # the tests without a window run alongside
        others = pool.submit(
            subprocess.run,
            [*pytest, "--ignore=tests/plugin/qt"],
            cwd=ROOT,
            stdout=subprocess.PIPE,
            text=True,
        )
        for binding in ("pyside6", "pyqt6"):
            call(*screen, *pytest, "tests/plugin/qt", QT_API=binding, PYTEST_QT_API=binding)
    print(others.result().stdout, end="")
    sys.exit(others.result().returncode)


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-tvstokes needs Python 3.11 or later.")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["demo", "check"])
    {"demo": demo, "check": check}[parser.parse_args().task]()
