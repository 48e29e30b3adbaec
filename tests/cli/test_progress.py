import os
import pty
import subprocess
import sys
import termios

from twoway_dist.cli.terminal import reporting


def test_a_log_gets_few_plain_lines(capsys):
    with reporting() as progress:
        for done in range(1, 500):
            progress("starts", done, 500, None)
            progress("fitting", done, None, -1234.5)
    lines = [line.partition("] ")[2] for line in capsys.readouterr().err.splitlines()]
    assert lines == ["starts 1/500", "fitting 1, log-likelihood -1,234.50"]


def test_a_terminal_gets_a_bar():
    code = """
import time
from twoway_dist.cli.terminal import reporting
with reporting() as progress:
    progress("starts", 0, 4, None)
    time.sleep(0.2)
    progress("starts", 2, 4, -7.0)
"""
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    subprocess.run([sys.executable, "-c", code], stderr=terminal, check=True)
    shown = os.read(screen, 2**16).decode()
    os.close(screen)
    os.close(terminal)
    assert "\rstarts:  50%|" in shown and "log-likelihood -7.00" in shown and "\n" not in shown
