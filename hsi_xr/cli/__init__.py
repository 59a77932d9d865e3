"""The ``hsi-xr`` command. Nothing heavy is imported until the arguments have been read."""

import os
import signal
import sys
import threading
from collections.abc import Sequence

from hsi_xr.cli.arguments import build_parser
from hsi_xr.cli.console import Console
from hsi_xr.errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = vars(build_parser().parse_args(argv))
    console = Console(machine_readable=arguments.pop("json", False))
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that half-written files are cleared away
    try:
        with console:
            from hsi_xr.cli import commands

            commands.run(arguments, console)
    except InputError as error:
        console.error(str(error))
        return BAD_INPUT
    except MemoryError:
        console.error("The job ran out of memory. Set --memory-limit below what is free, or classify a smaller area.")
        return BAD_INPUT
    except KeyboardInterrupt:
        console.error("Interrupted. No unfinished output was left.")
        if argv is None:
            sys.stdout.flush()
            os._exit(INTERRUPTED)  # a normal exit would wait for the running tasks
        return INTERRUPTED
    return 0
