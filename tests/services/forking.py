"""`tieline ARGUMENTS` as a process of its own, forked from one that has loaded the libraries.

Loading them takes longer than most tests do. Variables that are read on import, such as Python's
and Numba's, need a new interpreter instead.
"""

import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

_UNPATCHED = dict(os.environ)


@cache
def _parent():
    """It ends when its socket closes, with the test run."""
    ours, its = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with its:
        command = [sys.executable, "-P", __file__]
        return ours, subprocess.Popen(command, stdin=its, stdout=subprocess.DEVNULL, env=_UNPATCHED)


class Forked:
    """The part of `subprocess.Popen` that the tests use. Input and output are pipes of text."""

    def __init__(self, arguments, env, stderr, cwd=None):
        (its_input, our_input), (our_output, its_output) = os.pipe(), os.pipe()
        self._news, its_news = socket.socketpair(type=socket.SOCK_SEQPACKET)
        request = json.dumps([[*map(str, arguments)], env, str(cwd or Path.cwd())]).encode()
        files = [its_input, its_output, stderr.fileno(), its_news.fileno()]
        socket.send_fds(_parent()[0], [request], files)
        os.close(its_input)
        os.close(its_output)
        its_news.close()
        self.stdin, self.stdout = os.fdopen(our_input, "w"), os.fdopen(our_output)
        self.pid, self.returncode = int(self._news.recv(16)), None

    def poll(self, timeout=0):
        if self.returncode is None and select.select([self._news], [], [], timeout)[0]:
            with self._news:
                self.returncode = int(self._news.recv(16))
        return self.returncode

    def wait(self, timeout=None):
        assert self.poll(timeout) is not None, f"it still runs after {timeout} s"
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stdin.close()
        self.stdout.close()
        self.wait()


def _load():
    for name in import_module("tieline_cli.main").COMMANDS:
        import_module(f"tieline_cli.commands.{name}")
    for name in import_module("tieline_cli.children").PRELOADED:
        import_module(name)
    import_module("tieline.polyhedra").warm_up()
    import_module("tieline_dso.model.warm_up").warm_up_ac()
    gc.freeze()


def _next_child():
    """Returns only in a child. A process in between tells the test its id and its exit status."""
    channel = socket.socket(fileno=0)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        request, files, *_ = socket.recv_fds(channel, 2**18, 4)
        if not request:
            os._exit(0)
        if os.fork() == 0:
            break
        for file in files:
            os.close(file)
    channel.detach()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if (pid := os.fork()) == 0:
        return json.loads(request), files
    for file in (0, *files[:3]):
        os.close(file)
    try:
        os.write(files[3], b"%d" % pid)
        os.write(files[3], b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
    finally:
        os._exit(0)


def _become(request, files):
    arguments, env, cwd = request
    for standard, file in enumerate(files[:3]):
        os.dup2(file, standard)
    for file in files:
        os.close(file)
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    sys.argv = ["tieline", *arguments]
    runpy.run_module("tieline_cli", run_name="__main__")


if __name__ == "__main__":
    _load()
    _become(*_next_child())
