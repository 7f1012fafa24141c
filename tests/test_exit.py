"""Python exits cleanly while a daemon thread is at work in the core."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys, threading, time
import numpy as np, pandas as pd, panelcraft as pc
from panelcraft import _core
from panelcraft.data.columns import Columns

pc.set_threads(2)
rng = np.random.default_rng(0)
frame = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["y", "x"]).assign(unit=np.arange(2000) // 10)
small = Columns.of(frame.to_numpy())
endless = Columns((np.broadcast_to(1.0, 2**31 - 1),) * 400, 2**31 - 1)
fit = pc.FixedEffects("y ~ x | unit", frame).fit()
started = threading.Event()

def work():
    started.set()
    while True:
        {job}

class Lingers:
    '''It is freed once Python has begun to stop other threads, and gives them time to ask for the GIL.'''
    def __del__(self, sleep=time.sleep):
        sleep(0.3)

sys.modules["lingers"] = Lingers()
threading.Thread(target=work, daemon=True).start()
started.wait()
time.sleep(0.2)
sys.exit(7)
"""
JOBS = {
    "returning": "small.triangle()",
    "polling for Ctrl-C": "endless.triangle()",
    "fitting": "pc.FixedEffects('y ~ x | unit', frame).fit(cluster='unit')",
    "inside NumPy": "np.unique(np.arange(100_000) % 50)",
    "calling Python": "fit.bootstrap(10**5, seed=1, progress=True)",
}


@pytest.mark.parametrize("job", JOBS)
def test_exit_keeps_its_status(job):
    command = [sys.executable, "-c", PROGRAM.format(job=JOBS[job])]
    finished = subprocess.run(command, capture_output=True, timeout=120)
    assert finished.returncode == 7, finished.stderr
    assert b"Traceback" not in finished.stderr
