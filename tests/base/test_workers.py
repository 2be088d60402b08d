import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from napari_tvstokes.base.workers import Stop, run_tasks


def test_ctrl_c_never_lands_inside_the_pool(monkeypatch):
    """There it could leave a lock held, for which the pool's threads would wait for ever."""
    submit, submitted = ThreadPoolExecutor.submit, []

    def pressed_within(*arguments):
        signal.raise_signal(signal.SIGINT)
        submitted.append(submit(*arguments))
        return submitted[-1]

    monkeypatch.setattr(ThreadPoolExecutor, "submit", pressed_within)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(run_tasks(abs, range(3), 2, Stop()))
    finally:
        after = signal.signal(signal.SIGINT, before)
    assert len(submitted) == 3
    assert after is signal.default_int_handler
