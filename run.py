"""Set up everything in a .venv, then open the demo or run checks. Needs only Python 3.11+."""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent
PINS = "constraints.txt"
QT_PACKAGES = """
    fonts-dejavu-core libdbus-1-3 libegl1 libfontconfig1 libgl1 libgl1-mesa-dri libglib2.0-0
    libglx-mesa0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0
    libxcb-render-util0 libxcb-shape0 libxcb-xfixes0 libxcb-xinerama0 libxkbcommon-x11-0
"""
HEADLESS = sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
SCREEN = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24"] * HEADLESS
# Or glibc hands each freed array back to the system, and the next one faults its pages in again.
KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
WINDOW_TESTS = "tests/plugin/qt"
KERNEL_TESTS = tuple(
    f"tests/{name}" for name in ("kernels", "solver", "noise", "pipeline", "movie", "fit")
)
# The slowest first, so that the cores finish together. What is not named here is one more group.
TEST_GROUPS = tuple(
    f"tests/{name}" for name in ("jobs", "stack", "movie", "plugin", "formats", "noise", "fit")
)


class Step(NamedTuple):
    """A command that can run beside others."""

    title: str
    command: list[str]
    environment: dict[str, str]


def call(*command: str, cwd: Path = ROOT, **environment: str) -> None:
    """Run a command, and end here if it fails."""
    print("+", *command, flush=True)
    if code := subprocess.call(command, cwd=cwd, env=os.environ | environment):
        sys.exit(code)


def run_side_by_side(steps: list[Step], jobs: int, limit: float | None = None) -> None:
    """Run all steps, `jobs` at a time and each for `limit` seconds; print each one's output."""

    def run(step: Step) -> tuple[Step, subprocess.CompletedProcess[bytes], float]:
        start, environment = time.monotonic(), os.environ | step.environment
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        try:
            result = subprocess.run(step.command, cwd=ROOT, env=environment, timeout=limit, **pipes)
        except subprocess.TimeoutExpired as hung:
            result = subprocess.CompletedProcess([], 1, (hung.output or b"") + b"\nTimed out.\n")
        return step, result, time.monotonic() - start

    failed, pool = [], ThreadPoolExecutor(jobs)
    try:
        for future in as_completed([pool.submit(run, step) for step in steps]):
            step, result, seconds = future.result()
            print(f"+ {step.title} ({seconds:.0f} s)", flush=True)
            sys.stdout.buffer.write(result.stdout)  # as bytes: its encoding is the child's choice
            sys.stdout.flush()
            failed += [step.title] * bool(result.returncode)
    finally:
        pool.shutdown(cancel_futures=True)  # after Ctrl-C, start nothing more
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


def install_debian_packages(names: list[str]) -> None:
    """Install those that are missing if that needs no password; otherwise say what to run."""
    if sys.platform != "linux" or not shutil.which("dpkg-query"):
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


def prepare_screen() -> None:
    """Make sure that a napari window can open."""
    install_debian_packages(QT_PACKAGES.split() + ["xvfb", "xauth"] * HEADLESS)
    if HEADLESS and not shutil.which("xvfb-run"):
        sys.exit("The GUI tests need a display. Install Xvfb, Mesa and Qt's xcb libraries.")


def python_in(venv: Path) -> str:
    """Return an environment's interpreter."""
    return str(venv / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


def pip_install(python: str, *what: str, pins: str | None = PINS, must: bool = True) -> bool:
    """Install with pinned versions, or else the newest. Tell whether that worked."""
    versions = ["-c", pins] if pins else ["--upgrade", "--upgrade-strategy=eager"]
    command = [python, "-m", "pip", "install", "-q", "--no-compile", "--prefer-binary", *versions]
    if must:
        call(*command, *what)
    return must or not subprocess.run([*command, *what], cwd=ROOT, capture_output=True).returncode


def uv_install(python: str, *what: str) -> bool:
    """Install the pinned versions with uv, in seconds where pip takes minutes, if it can."""
    command = [python, "-m", "uv", "pip", "install", "-q", "--python", python, "-c", PINS, *what]
    if not pip_install(python, "--only-binary=uv", "uv", must=False):
        return False
    return not subprocess.run(command, cwd=ROOT, capture_output=True).returncode


def install_project(
    extras: str,
    *others: str,
    name: str = ".venv",
    pins: str | None = PINS,
    base: str = sys.executable,
) -> str:
    """Make an environment and install into it, unless that is up to date; give its Python."""
    venv, project = ROOT / name, ["-e", f".[{extras}]" if extras else ".", *others]
    recipe = b"".join((ROOT / file).read_bytes() for file in ("pyproject.toml", pins or PINS))
    stamp = venv / f"installed-{extras}-{hashlib.sha256(recipe + bytes(ROOT)).hexdigest()[:12]}"
    python = python_in(venv)
    if stamp.exists() and pins:
        return python
    if not any(venv.glob("installed-*")):
        call(base, "-m", "venv", str(venv))
    print(f"Installing into {name}. That can take a few minutes, once.", flush=True)
    wheels = "--only-binary=numba", "--only-binary=llvmlite", *project
    if pins != PINS:
        pip_install(python, *project, pins=pins)
    # uv does not read pip's settings, so it fails where only a mirror can be reached.
    elif not uv_install(python, *wheels) and not pip_install(python, *wheels, must=False):
        print("The pinned versions do not install here, so the newest that do are taken.")
        pip_install(python, *project, pins=None)
    if not pip_install(
        python, "--only-binary=pylibCZIrw", "pylibCZIrw>=6.1", pins=pins, must=False
    ):
        print("pylibCZIrw has no wheel for this system, so Zeiss CZI files cannot be read.")
    stamp.touch()
    return python


def find_python(version: str, given: str | None) -> str:
    """Return the path of an interpreter of this version."""
    code = f"import sys; assert sys.version.startswith('{version}.'); print(sys.executable)"
    usual = [[sys.executable], [f"python{version}"], ["py", f"-{version}"]]
    for command in [[given]] if given else usual:
        if shutil.which(command[0]):
            utf8 = os.environ | {"PYTHONIOENCODING": "utf-8"}
            answer = subprocess.run([*command, "-c", code], capture_output=True, env=utf8)
            if not answer.returncode:
                return answer.stdout.decode().strip()
    if given:
        sys.exit(f"{given} is not Python {version}.")
    sys.exit(f"Python {version} was not found. Name it with --python.")


def window_step(python: str, binding: str, environment: dict[str, str]) -> Step:
    """Return the tests that open a window, on one Qt binding."""
    command = [*SCREEN, python, "-m", "pytest", "-q", "-p", "no:cacheprovider", WINDOW_TESTS]
    qt = {"QT_API": binding, "PYTEST_QT_API": binding}
    return Step(f"{WINDOW_TESTS} on {binding}", command, environment | qt)


def test_steps(python: str, binding: str, **environment: str) -> list[Step]:
    """Split the whole suite into groups."""
    pytest = [python, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    environment["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads spin, and each core has a group
    environment |= KEEP_FREED_MEMORY
    windowless = [*pytest, f"--ignore={WINDOW_TESTS}"]
    bare = environment | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}  # napari's take seconds to load
    groups = [
        Step(group, [*windowless, group], environment if group == "tests/plugin" else bare)
        for group in TEST_GROUPS
    ]
    rest = Step("other tests", windowless + [f"--ignore={g}" for g in TEST_GROUPS], bare)
    return [*groups[:2], window_step(python, binding, environment), *groups[2:4], rest, *groups[4:]]


def demo(_: argparse.Namespace) -> None:
    """Open napari with the widget and the sample; with no display, write a picture."""
    if not HEADLESS:
        install_debian_packages(QT_PACKAGES.split())
    call(install_project("" if HEADLESS else "qt"), "-m", "napari_tvstokes.plugin.demo")


def check(args: argparse.Namespace) -> None:
    """Run ruff, mypy, npe2 validate and the tests, those with a window on PySide6."""
    prepare_screen()
    python = install_project("dev")
    call(python, "-m", "ruff", "check")
    call(python, "-m", "ruff", "format", "--check")
    first, *others = test_steps(python, "pyside6")
    validate = [python, "-m", "npe2", "validate", "napari-tvstokes", "--imports"]
    # These two run while the first tests compile the kernels, which the others then find cached.
    static = [Step("mypy", [python, "-m", "mypy"], {}), Step("npe2 validate", validate, {})]
    run_side_by_side([first, *static, *others], args.jobs, limit=900)


def pyqt6(args: argparse.Namespace) -> None:
    """Run the tests that open a window on PyQt6."""
    prepare_screen()
    run_side_by_side([window_step(install_project("dev"), "pyqt6", {})], args.jobs)


def oldest(args: argparse.Namespace) -> None:
    """Run the tests on Python 3.11 and PyQt5, with each library at its lowest allowed version."""
    base, name = find_python("3.11", args.python), ".venv-oldest"
    prepare_screen()
    python = install_project("test", "PyQt5", name=name, pins="constraints-oldest.txt", base=base)
    cache = str(ROOT / name / "kernels")  # two releases of Numba would void each other's
    run_side_by_side(test_steps(python, "pyqt5", NUMBA_CACHE_DIR=cache), args.jobs)


def newest(args: argparse.Namespace) -> None:
    """Run the tests with the newest release of every dependency, as pip gives a user."""
    base, name = args.python or sys.executable, ".venv-newest"
    prepare_screen()
    python = install_project("test,qt", "napari-ome-zarr", name=name, pins=None, base=base)
    cache = str(ROOT / name / "kernels")
    run_side_by_side(test_steps(python, "pyside6", NUMBA_CACHE_DIR=cache), args.jobs)


def _emulated(system: str, packages: str, args: argparse.Namespace) -> None:
    install_debian_packages(packages.split())
    if not shutil.which("micromamba"):
        sys.exit("This task gets the other system's Python with micromamba. Install that first.")
    command = [install_project("dev"), str(ROOT / ".ci" / "emulate.py"), system]
    call(*command, "--set-up")
    pytest = [*command, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--tb=short"]
    groups = [*TEST_GROUPS, " ".join(f"--ignore={group}" for group in TEST_GROUPS)]
    steps = [Step(" ".join(args.tests), [*pytest, *args.tests], {})] if args.tests else []
    steps = steps or [Step(group, [*pytest, *group.split()], {}) for group in groups]
    run_side_by_side([step._replace(command=[*SCREEN, *step.command]) for step in steps], args.jobs)


def wine(args: argparse.Namespace) -> None:
    """Run the tests on Windows's Python, under Wine. For Debian on x86-64."""
    prepare_screen()
    _emulated("wine", "wine wine64 binutils-mingw-w64-x86-64", args)


def arm(args: argparse.Namespace) -> None:
    """Run the tests on 64-bit ARM, under QEMU. For Debian on x86-64; all of them take hours."""
    _emulated("arm", "qemu-user-static xvfb xauth", args)


def bioformats(_: argparse.Namespace) -> None:
    """Compare the readers with Bio-Formats: that of BIOFORMATS_JAR, or else conda-forge's."""
    if not shutil.which("java"):
        install_debian_packages(["default-jre-headless"])
    home = ROOT / ".venv-bioformats"
    if not (jar := os.environ.get("BIOFORMATS_JAR") or next(home.rglob("*.jar"), None)):
        if not shutil.which("micromamba"):
            sys.exit("Set BIOFORMATS_JAR to a bioformats_package.jar, or install micromamba.")
        create = "micromamba", "create", "-qy", "--no-deps", "-p", str(home), "-c", "conda-forge"
        call(*create, "bioformats_jar=6.7.0.post2")
        jar = next(home.rglob("*.jar"))
    tests = "tests/formats/readers/test_peers.py", "-k", "bio_formats"
    call(install_project("dev"), "-m", "pytest", "-q", *tests, BIOFORMATS_JAR=str(jar))


def docs(_: argparse.Namespace) -> None:
    """Build the manual into site/, and fail on any warning."""
    call(install_project("dev,docs"), "-m", "mkdocs", "build", "--strict")


def train(args: argparse.Namespace) -> None:
    """Train the network that measures noise, on simulated images, and replace its weights."""
    python = install_project("train", name=".venv-train")
    call(
        python, str(ROOT / "benchmarks" / "train_noise.py"), *args.options, OPENBLAS_NUM_THREADS="1"
    )


def generic(args: argparse.Namespace) -> None:
    """Run the kernels' tests compiled for a processor with no optional instructions."""
    pytest = [install_project("dev"), "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    with tempfile.TemporaryDirectory() as cache:
        environment = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": cache}
        run_side_by_side([Step(g, [*pytest, g], environment) for g in KERNEL_TESTS], args.jobs)


def widths(args: argparse.Namespace) -> None:
    """Run the kernels' tests at each vector width, with every access checked against its bounds."""
    pytest = [install_project("dev"), "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    with tempfile.TemporaryDirectory() as cache:
        checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": cache}
        steps = [
            Step(f"{lanes} lanes", [*pytest, *KERNEL_TESTS], checked | {"TVSTOKES_LANES": lanes})
            for lanes in ("4", "8", "16")
        ]
        run_side_by_side(steps, args.jobs)


def wheel(_: argparse.Namespace) -> None:
    """Install a built wheel, then the last commit by its git URL, elsewhere, and use each."""
    prepare_screen()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        call(sys.executable, "-m", "venv", str(folder / "venv"))
        python = python_in(folder / "venv")
        call(python, "-m", "pip", "wheel", "-q", "--no-deps", "--wheel-dir", name, ".")
        (built,) = folder.glob("*.whl")
        for source in (f"{built}[qt]", f"git+{ROOT.as_uri()}"):  # Qt stays from the first
            pip_install(python, source)
            call(*SCREEN, python, "-I", str(ROOT / ".ci" / "use_installed.py"), cwd=folder)
            call(python, "-m", "pip", "uninstall", "-qy", "napari-tvstokes")


def main() -> None:
    """Run the task that the command line names."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-tvstokes needs Python 3.11 or later.")
    sys.stdout.reconfigure(errors="backslashreplace")  # a Windows log cannot spell every path
    parser = argparse.ArgumentParser(description=__doc__)
    tasks = parser.add_subparsers(metavar="task", required=True)
    for task in (
        demo,
        check,
        docs,
        pyqt6,
        oldest,
        newest,
        wine,
        arm,
        generic,
        widths,
        wheel,
        bioformats,
        train,
    ):
        options = tasks.add_parser(task.__name__, help=task.__doc__, description=task.__doc__)
        options.set_defaults(task=task)
        if task in (wine, arm):
            options.add_argument("tests", nargs="*", help="paths and options for pytest, after --")
        if task not in (demo, docs, wheel, bioformats, train):
            about = "groups of tests to run at once (default: 2)"
            options.add_argument("--jobs", type=int, choices=range(1, 9), default=2, help=about)
        if task is train:
            options.add_argument("options", nargs="*", help="such as --seed 1, after --")
        if task in (oldest, newest):
            options.add_argument("--python", help="the interpreter, if it is not on the PATH")
    args = parser.parse_args()
    # Packages are installed uncompiled, so without this each process of a test compiles them anew.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    args.task(args)


if __name__ == "__main__":
    main()
