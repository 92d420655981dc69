"""The command line in a process of its own, forked from one that has its imports done.

Those take most of a short command's time. The end-to-end tests and the benchmarks start the daemon afresh.
"""

import multiprocessing
import os
import sys

import pumpctl.cli.check
import pumpctl.cli.predict
import pumpctl.cli.simulate
import pumpctl.daemon.service
import pumpctl.daemon.simulator
from pumpctl.cli.main import main
from pumpctl.config.site_schema import SiteSpec

SiteSpec.model_rebuild()
_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload([__name__])


def _run(arguments, out, err, cwd, environment):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), number)
    sys.argv = [pumpctl.__name__, *arguments]
    main()


def start(arguments, out, err, cwd=None):
    """`out` and `err` are files, which may be the same one."""
    for path in (out, err):
        path.write_text("")
    process = _context.Process(
        target=_run, args=([*map(str, arguments)], out, err, cwd or os.getcwd(), dict(os.environ))
    )
    process.start()
    return process
