import io
import logging
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from policies import stocking

import jaxalp
from jaxalp.policy.contents import Step
from jaxalp.progress import reporting


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def shows(self, text):
        with self.changed:
            return self.changed.wait_for(lambda: text in self.getvalue(), timeout=30)


class Notebook(Terminal):
    __module__ = "ipykernel.iostream"

    def isatty(self):
        return False


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_watched_stream_gets_one_line_that_is_cleared(kind, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := kind())
    with reporting(False):
        assert not stream.getvalue()
    with reporting(None) as listener:
        listener(Step(0.0, "regions", 12.5, True))
        listener(Step(0.0, "descent", 11.0, False))
        assert stream.shows("best certified 12.5 | descent 11")
    *_, last, blank, end = stream.getvalue().split("\r")
    assert (blank, end) == (" " * len(last.rstrip()), "")


def test_fits_on_several_threads_take_turns(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Terminal())

    def second():
        with reporting(None) as listener:
            listener(Step(0.0, "second", 2.0, True))
            return stream.shows("second")

    with ThreadPoolExecutor(1) as pool:
        with reporting(None) as listener:
            assert stream.shows("starting")
            shown = pool.submit(second)
            listener(Step(0.0, "first", 1.0, True))
            assert stream.shows("first")
            assert "second" not in stream.getvalue()
        assert shown.result()


def test_elsewhere_a_fit_only_logs_unless_asked(capsys, caplog):
    with caplog.at_level(logging.INFO, "jaxalp"):
        jaxalp.fit(stocking(), K=1)
    assert capsys.readouterr() == ("", "")
    assert "static plan: 50" in caplog.text
    assert not logging.getLogger("jaxalp").handlers
    jaxalp.fit(stocking(), K=1, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert err.endswith("best certified 50 | static plan\n")


def test_a_function_gets_each_step():
    steps = []
    policy = jaxalp.fit(stocking(), K=1, progress=steps.append)
    assert (tuple(steps), policy.K) == (policy.history, 1)
