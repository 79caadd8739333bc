"""Ctrl-C ends the command with status 3, wherever it lands."""

import ctypes
import signal
import subprocess
import sys
import threading
import time
import weakref
from contextlib import suppress

import pytest

from vim_env.base.files import staged
from vim_env.base.interrupts import interrupts_held


@pytest.fixture(autouse=True)
def _usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def press(*_):
    signal.raise_signal(signal.SIGINT)


def in_a_finalizer():
    type("Doomed", (), {"__del__": press})()


def in_a_weak_reference():
    return weakref.ref(set(), press)


def in_a_callback_from_c():
    ctypes.CFUNCTYPE(None)(press)()


def caught():
    with suppress(KeyboardInterrupt):
        press()


def turned_into_another_error():
    try:
        press()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None


@pytest.mark.slow
@pytest.mark.parametrize(
    "lose",
    [in_a_finalizer, in_a_weak_reference, in_a_callback_from_c, caught, turned_into_another_error],
)
def test_ctrl_c_stops_the_work_and_lets_it_clean_up(command, monkeypatch, tmp_path, lose):
    steps = []

    def work(*_, **__):
        with staged(tmp_path / "shop.toml") as draft:
            draft.write_text("half")
            try:
                lose()
                time.sleep(20)
                steps.append("went on")
            finally:
                time.sleep(0.15)
                steps.append("cleaned up")

    monkeypatch.setattr("vim_env.calibration.calibrate", work)
    assert command("calibrate", "report.csv", "--out", "shop.toml") == (3, "", "Interrupted.\n")
    assert (steps, list(tmp_path.iterdir())) == (["cleaned up"], [])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_waits_for_the_compilers_own_code_to_return(command, monkeypatch):
    steps = []
    library = {"__name__": "llvmlite.binding", "press": press, "steps": steps}
    exec("def callback():\n    press()\n    steps.append('returned')", library)

    def work(*_, **__):
        library["callback"]()
        steps.append("went on")

    monkeypatch.setattr("vim_env.calibration.calibrate", work)
    assert command("calibrate", "report.csv", "--out", "shop.toml")[0] == 3
    assert steps == ["returned"]


def test_ctrl_c_during_the_first_imports_gives_status_3():
    program = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "sys.addaudithook(lambda event, args: event == 'import' and args[0] == 'typer' "
        "and signal.raise_signal(signal.SIGINT));"
        "from vim_cli.app import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", program, "--version"], capture_output=True)
    assert (done.returncode, done.stderr.strip()) == (3, b"Interrupted.")


def test_a_held_interrupt_comes_when_the_outermost_block_ends():
    steps = []

    def work():
        with interrupts_held():
            with interrupts_held():
                press()
                steps.append("saved")
            steps.append("printed")
        steps.append("went on")

    with pytest.raises(KeyboardInterrupt):
        work()
    assert steps == ["saved", "printed"]


def test_holding_is_harmless_off_the_main_thread():
    steps = []
    thread = threading.Thread(target=interrupts_held()(steps.append), args=["ran"])
    thread.start()
    thread.join()
    assert steps == ["ran"]
