"""The work that a button starts, one job at a time: denoise, save, open, run a folder."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count, starmap
from math import prod
from pathlib import Path
from typing import Generic, Literal, NamedTuple, TypeVar

import psutil
from napari.layers import Image
from napari.utils.notifications import show_warning

from ..analysis.arrows import ArrowStyle
from ..files.batch import Outcome, plan_jobs, run_jobs
from ..files.job import Job, JobOptions
from ..files.report.page import write_report
from ..files.series import FileWarning
from ..solver.operators import Array
from ..stack.settings import Settings
from ..stack.workers import Stop
from .background import Lane, Post, share_of
from .channels import covers_what_is_below
from .disk import LayerData, read_layers
from .display import Display
from .experiment import Experiment
from .header import notes_of
from .result import Result
from .run import Run, plan_runs, prepare_runs
from .saving import Export
from .source import Source
from .stage import Stage
from .view import view_of_new_result
from .words import plain

_Outcome = TypeVar("_Outcome")


class _Job(NamedTuple, Generic[_Outcome]):
    kind: Literal["layers", "save", "folder"]
    text: str
    work: Callable[[Stop], _Outcome]  # in the background
    on_done: Callable[[_Outcome], None]
    needs: Sequence[Image] = ()


class Jobs:
    """A job runs in the background, and reports on the GUI thread."""

    def __init__(
        self, stage: Stage, display: Display, post: Post | None, fail: Callable[[Exception], None]
    ) -> None:
        self._stage, self._display, self._fail, self._lane = stage, display, fail, Lane(post)
        self.reported_on: Sequence[Image] = ()  # the layers that the last job's message is about
        self._running: _Job | None = None
        self._queue: list[Callable[[], None]] = []

    @property
    def is_busy(self) -> bool:
        """Whether a job is running."""
        return self._running is not None

    def check_no_folder(self) -> None:
        """Refuse to start anything during a folder run, which may take hours."""
        if self._running and self._running.kind == "folder":
            raise ValueError("A folder is being denoised. Wait for that, or press Cancel.")

    def put_off(self, action: Callable[[], None]) -> bool:
        """If layers are about to appear, do something only once they have; tell whether so."""
        is_early = self._running is not None and self._running.kind == "layers"
        if is_early:
            self._queue.append(action)
        return is_early

    def cancel(self) -> None:
        """Stop the running job, and drop those that wait."""
        if self.is_busy:
            self._end()
            self._display.show_progress(None)
            self._display.show_status("Cancelled.")

    def abandon(self) -> None:
        """Stop, as the panel is gone."""
        if self._running and self._running.kind != "layers":
            show_warning(f"Stopped, as the panel was closed: {self._running.text}")
        self._end()

    def on_layer_removed(self, layer: Image) -> None:
        """Stop a job whose source is gone. A save goes on until the viewer is empty."""
        job = self._running
        if job and layer in job.needs and not (job.kind == "save" and self._stage.viewer.layers):
            self.cancel()

    def _end(self) -> None:
        self._lane.cancel()
        self._running, self._queue = None, []

    def _start(self, job: _Job) -> None:
        """Replace a job that makes layers, but wait for one that writes."""
        self.check_no_folder()
        if self._running and self._running.kind == "save":
            self._queue.append(partial(self._start, job))
            return
        self._running, self.reported_on = job, job.needs
        self._display.show_status(job.text)
        self._display.show_progress((0, 0))
        self._lane.start(job.work, partial(self._finish, job), self._on_error)

    def _finish(self, job: _Job[_Outcome], outcome: _Outcome) -> None:
        waiting = self._queue
        self._end()
        self._display.show_progress(None)
        try:
            job.on_done(outcome)
            for action in waiting:
                action()
        except Exception as error:
            self._on_error(error)

    def _on_error(self, error: Exception) -> None:
        self._end()
        self._display.show_progress(None)
        self._fail(error)

    def _progress(self, stop: Stop) -> Callable[[int, int], None]:
        return lambda *steps: self._lane.report(stop, partial(self._display.show_progress, steps))

    def denoise(
        self,
        experiment: Experiment,
        focus: Image,
        asked: Settings,
        arrows: Callable[[], tuple[ArrowStyle, bool]],
        then: Callable[[list[Result]], None],
    ) -> None:
        """Solve the plane in view, then add the layers."""
        stage = self._stage
        settings, view = (
            experiment.completed(asked, stage.viewer),
            view_of_new_result(stage.viewer, focus),
        )

        def work(stop: Stop) -> list[Run]:
            runs = plan_runs(experiment, asked, settings, stop)
            prepare_runs(runs, view, stop, self._progress(stop))
            return runs

        def add(runs: list[Run]) -> None:
            style, with_arrows = arrows()
            results, _ = stage.add(runs, focus, style, with_arrows=with_arrows)
            self._display.show_status(self._added(results))
            then(results)

        self._start(_Job("layers", "Denoising…", work, add, experiment.layers))

    def _added(self, results: list[Result]) -> str:
        stage, layers = self._stage, self._stage.viewer.layers
        what = results[0].image.name if len(results) == 1 else f"{len(results)} denoised channels"
        own, lowest = stage.channels(results[0].source), layers.index(results[0].image)
        for layer in layers[lowest:]:
            if covers_what_is_below(layer) and stage.original_of(layer) not in (None, *own):
                return f"Added {what}, beneath {layer.name}. Hide that to see it."
        return f"Added {what}."

    def compute_all(self, results: Sequence[Result]) -> None:
        """Solve every plane into memory."""
        stacks = [stack for result in results for stack in result.run.stacks]
        size = sum(prod(stack.plan.layout.shape) * stack.plan.dtype.itemsize for stack in stacks)
        if size > 0.7 * psutil.virtual_memory().available:
            raise MemoryError(f"The result takes {size / 1e9:.0f} GB, more than is free. Use Save.")

        def work(stop: Stop) -> list[Array]:
            return [
                stack.keep_whole(stop, share_of(self._progress(stop), k, len(stacks)))
                for k, stack in enumerate(stacks)
            ]

        def swap(arrays: list[Array]) -> None:
            for result in results:
                result.hold_in_memory([arrays.pop(0) for _ in result.run.stacks])
            self._display.show_status("Every plane is denoised, and in memory.")

        images = [result.image for result in results]
        self._start(_Job("layers", "Denoising every plane…", work, swap, images))

    def save(
        self,
        sources: Sequence[Source],
        axes: str,
        runs: Callable[[Stop], Sequence[Run | None]],
        path: Path,
        *,
        as_float: bool,
        gradient: bool,
    ) -> None:
        """Write a picture's channels, or their gradients, into one file."""
        export = Export(sources, axes)

        def work(stop: Stop) -> str:
            made, notes = runs(stop), list[Warning]()
            write = partial(export.write, as_float=as_float, gradient=gradient, warn=notes.append)
            dtype = write(made, path, stop=stop, progress=self._progress(stop))
            noisy = [s.layer.name for s, run in zip(sources, made, strict=True) if run is None]
            return (
                f"Saved {path.name} in {path.absolute().parent.name or path.anchor}"
                + (f", rounded to {8 * dtype.itemsize} bits." if dtype.kind in "iu" else ".")
                + (f" Not denoised in it: {', '.join(noisy)}." if noisy else "")
                + "".join(f" {plain(str(note))}" for note in notes if isinstance(note, FileWarning))
            )

        layers = [source.layer for source in sources]
        self._start(_Job("save", f"Saving {path.name}…", work, self._display.show_status, layers))

    def open(self, path: Path) -> None:
        """Add a file's images as lazy, calibrated layers."""

        def add(layers: list[LayerData]) -> None:
            viewer = self._stage.viewer
            added = [viewer.add_image(data, **options) for data, options in layers]
            viewer.reset_view()
            warnings = dict.fromkeys(w for layer in added for w in notes_of(layer)["warnings"])
            self._display.show_status(" ".join([f"Opened {path.name}.", *warnings]))

        self._start(_Job("layers", f"Opening {path.name}…", lambda _: read_layers(path), add))

    def run_folder(
        self, folder: Path, output: Path, settings_for: Callable[[Path], Settings]
    ) -> None:
        """Denoise each image in a folder into another. A file that fails does not stop the rest."""
        lines: list[str] = []
        pages = (output / f"report{f'-{k}' * (k > 1)}.html" for k in count(1))
        page = next(path for path in pages if not path.exists())

        def work(stop: Stop) -> tuple[int, int]:
            output.mkdir(parents=True, exist_ok=True)
            jobs, outcomes = plan_jobs([folder], output), []

            def report(number: int, _: int, done: int, total: int) -> None:
                text = f"Denoising file {number + 1} of {len(jobs)}: {jobs[number].input.name}…"
                self._lane.report(stop, partial(self._display.show_status, text))
                share_of(self._progress(stop), number, len(jobs))(done, total)

            def run(number: int, job: Job) -> Outcome:
                steps = partial(report, number)
                steps(0, 0, 1)  # measuring the noise reports nothing, and can take a while
                settings = settings_for(job.input)
                return next(
                    run_jobs([job], settings, JobOptions(report=True), progress=steps, stop=stop)
                )

            for outcome in starmap(run, enumerate(jobs)):
                outcomes.append(outcome)
                name = outcome.job.input.name
                for text in map(str, filter(None, (outcome.error, *outcome.warnings))):
                    line = plain(text.replace(str(outcome.job.input), name))
                    lines.append(line if line.startswith(name) else f"{name}: {line}")
                    self._lane.report(stop, partial(self._display.show_notes, list(lines)))
            write_report(page, outcomes)
            return sum(outcome.error is None for outcome in outcomes), len(jobs)

        def report(counts: tuple[int, int]) -> None:
            text = (
                f"Denoised {counts[0]} of {counts[1]} files into {output}. See {page.name} there."
            )
            self._display.show_status(text, is_error=counts[0] < counts[1])

        self._start(_Job("folder", f"Denoising the folder {folder.name}…", work, report))
        self._display.show_notes(lines)
