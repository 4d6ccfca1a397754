"""Forks and Ctrl-C, each in a process of its own."""

import os
import subprocess
import sys

import pytest

from jaxsurv.process import is_fault_of_machine

FORKS = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
import jaxsurv as js, jaxsurv.process
from tests.cases import FOLLOWED, trial

jaxsurv.process._IDLE_SECONDS = 1

def compiled():
    return js.fit(trial(), FOLLOWED, js.Exponential()).loglik

def in_numpy():
    return js.cox(trial(), FOLLOWED, "arm").loglik

def forked(job):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        future = pool.submit(job)
        return future.exception() or future.result()

assert forked(compiled) == compiled()  # JAX has not started yet
assert forked(in_numpy) == in_numpy()
print(forked(compiled))
"""
INTERRUPTED = """
import gc, signal, time
import jaxsurv

def interrupt(phase, info):
    gc.callbacks.remove(interrupt)
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
gc.callbacks.append(interrupt)
try:
    gc.collect()
    for _ in range(1000):
        time.sleep(0.01)
except KeyboardInterrupt:
    print("heard")

class Faulty:
    def __del__(self):
        raise ValueError("still reported")

Faulty()
"""


def run(script):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=300)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_process_answers_or_says_why_it_cannot():
    assert 'get_context("spawn")' in run(FORKS).stdout


def test_ctrl_c_within_a_garbage_collection_is_heard():
    done = run(INTERRUPTED)
    assert done.stdout == "heard\n"
    assert "still reported" in done.stderr
    assert "KeyboardInterrupt" not in done.stderr


@pytest.mark.parametrize(
    ("error", "of_machine"),
    [
        ("ValueError: RESOURCE_EXHAUSTED: Out of memory allocating 8 bytes", True),
        ("JaxRuntimeError: INTERNAL: CUDA error: an illegal memory access", True),
        ("JaxRuntimeError: INTERNAL: CpuCallback error calling callback: no events", False),
        ("ConvergenceError: The likelihood has no maximum.", False),
    ],
)
def test_faults_of_the_machine_are_told_from_those_of_the_data(error, of_machine):
    assert is_fault_of_machine(error) == of_machine
