"""The real command on a pseudo-terminal."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import threading
import time

import pytest

from station.simulation import Simulation
from tests.station.support import COMMAND, eventually, rig_file, stored_in
from tests.station.tui.support import PATIENT, SLOW

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")

LEAVE_FULL_SCREEN, SHOW_CURSOR = "\x1b[?1049l", "\x1b[?25h"
# Makes the terminal the process's own, with the signals that a login shell would leave it.
LOGIN = """
import os, signal, sys
os.login_tty(0)
for number in (signal.SIGINT, signal.SIGHUP, signal.SIGTSTP):
    signal.signal(number, signal.SIG_DFL)
os.execv(sys.argv[1], sys.argv[1:])
"""


class Terminal:
    def __init__(self, command, environment):
        import termios

        self._master, slave = os.openpty()
        self._modes = termios.tcgetattr(self._master)
        self._received = bytearray()
        self._closing = threading.Event()
        self.process = subprocess.Popen(
            [sys.executable, "-c", LOGIN, *map(str, command)],
            stdin=slave,
            env=os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30"} | environment,
        )
        os.close(slave)
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        import select

        with contextlib.suppress(OSError):
            while not self._closing.is_set():
                if select.select([self._master], [], [], 0.05)[0]:
                    if not (data := os.read(self._master, 65536)):
                        return
                    self._received += data

    @property
    def output(self):
        return self._received.decode(errors="replace")

    def sees(self, text):
        eventually(lambda: text in self.output or self.process.poll() is not None)
        assert text in self.output, self.output[-2000:]

    def sees_points_arrive(self):
        earlier = len(self.output)
        eventually(lambda: re.search(r" [1-9]\d*/999", self.output[earlier:]))

    def type(self, keys):
        os.write(self._master, keys.encode(errors="surrogateescape"))

    def close(self):
        if not self._closing.is_set():
            self._closing.set()
            self._reader.join()
            os.close(self._master)

    def ends_restored(self):
        """The exit status, and what was printed after the UI."""
        import termios

        status = self.process.wait(120)
        self._reader.join()
        assert termios.tcgetattr(self._master) == self._modes
        _, left, after = self.output.rpartition(LEAVE_FULL_SCREEN)
        assert left
        assert SHOW_CURSOR in after
        assert "Traceback" not in self.output
        return status, after


@contextlib.contextmanager
def opened(*arguments, command=COMMAND, **environment):
    terminal = Terminal([*command, *arguments], environment)
    try:
        yield terminal
    finally:
        terminal.process.kill()
        terminal.close()
        terminal.process.wait()


@contextlib.contextmanager
def in_mid_sweep(folder, *, from_first_screen=False):
    with Simulation(rig_keys=SLOW) as simulation:
        path = rig_file(folder, simulation)
        with opened(*([] if from_first_screen else ["--rig", path])) as terminal:
            if from_first_screen:
                terminal.sees("Open a rig file")
                terminal.type("3")
                terminal.sees("Cancel")
                terminal.type(f"{path}\r")
            terminal.sees("OUTPUT OFF")
            terminal.type("s")
            terminal.sees_points_arrive()
            assert not simulation.bench.open_circuit
            yield terminal, simulation.bench


def assert_safe_and_kept(folder, bench):
    assert bench.open_circuit
    (partial,) = stored_in(folder / "archive")
    assert 0 < partial.voltage.size < 999


def test_quitting_in_mid_sweep_after_a_byte_that_is_not_utf_8(tmp_path):
    with in_mid_sweep(tmp_path) as (terminal, bench):
        terminal.type("\udcb0q")
        assert terminal.ends_restored()[0] == 0
        assert_safe_and_kept(tmp_path, bench)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_in_mid_sweep(tmp_path, name):
    with in_mid_sweep(tmp_path, from_first_screen=name == "SIGTERM") as (terminal, bench):
        terminal.process.send_signal(getattr(signal, name))
        status, said = terminal.ends_restored()
        assert status == 1
        assert "Interrupted" in said
        assert_safe_and_kept(tmp_path, bench)


def test_the_terminal_closing_in_mid_sweep(tmp_path):
    with in_mid_sweep(tmp_path) as (terminal, bench):
        terminal.close()
        assert terminal.process.wait(120) == 1
        assert_safe_and_kept(tmp_path, bench)


def test_suspending_makes_safe_first_and_an_alarm_that_stands_at_exit_is_printed(tmp_path):
    with in_mid_sweep(tmp_path) as (terminal, bench):
        terminal.process.send_signal(signal.SIGTSTP)
        os.waitpid(terminal.process.pid, os.WUNTRACED)
        assert bench.open_circuit
        terminal.process.send_signal(signal.SIGCONT)
        # The key does nothing until the stopped sweep has been stored.
        eventually(lambda: not bench.open_circuit or terminal.type("s") or time.sleep(0.1))
        terminal.sees_points_arrive()
        bench.source.inject("unplug", count=None)
        terminal.sees("ALARM")
        terminal.type("q")
        status, said = terminal.ends_restored()
        assert status == 1
        assert "UNDER LOAD" in said


FROZEN_BY_HELP = """
import sys, time
from station.cli import main
from station.tui import launch
from station.tui.app import StationApp

def freeze(app):
    open(sys.argv[-1] + ".frozen", "w").close()
    time.sleep(600)

StationApp.action_help = freeze
launch._UI_PATIENCE_S, launch._LAST_WORDS_S = 0.2, 120
main()
"""


def test_escape_and_a_signal_work_while_the_ui_is_frozen(tmp_path):
    with Simulation(rig_keys=SLOW) as simulation:
        path = rig_file(tmp_path, simulation)
        command = [sys.executable, "-c", FROZEN_BY_HELP]
        # Textual would take ten minutes to be sure of the key.
        with opened("--rig", path, command=command, ESCDELAY="600000") as terminal:
            terminal.sees("OUTPUT OFF")
            terminal.type("s")
            terminal.sees_points_arrive()
            terminal.type("?")
            eventually(path.with_suffix(".toml.frozen").exists)
            assert not simulation.bench.open_circuit
            terminal.type("\x1b")
            eventually(lambda: simulation.bench.open_circuit)
            terminal.process.terminate()
            status, said = terminal.ends_restored()
            assert status == 1
            assert "Interrupted" in said


def test_the_ui_opens_before_numba_and_quits_during_a_first_compile(tmp_path):
    cache, imports = tmp_path / "cache", tmp_path / "imports"
    spy = f"""
import sys
sys.addaudithook(lambda event, arguments: event == "import" and arguments[0] == "numba"
                 and open({str(imports)!r}, "w").close())
from station.cli import main
main()
"""
    with Simulation(rig_keys=PATIENT) as simulation:
        path = rig_file(tmp_path, simulation)
        command = [sys.executable, "-c", spy]
        with opened("--rig", path, command=command, NUMBA_CACHE_DIR=str(cache)) as terminal:
            terminal.sees("OUTPUT OFF")
            assert not imports.exists()
            terminal.type("s")
            terminal.sees("Compiling")
            assert imports.exists()
            terminal.type("?")
            terminal.sees("Anywhere")
            terminal.type("q")
            assert terminal.ends_restored()[0] == 0
    assert len(stored_in(tmp_path / "archive")) == 1


def test_a_bad_rig_file_is_one_message(tmp_path):
    (tmp_path / "rig.toml").write_text("[sorce]\n")
    with opened("--rig", tmp_path / "rig.toml") as terminal:
        assert terminal.process.wait(120) == 2
        terminal.sees("Did you mean `source`?\r\n")
        assert terminal.output.count("\n") == 1
