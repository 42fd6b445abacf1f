"""The command line: a thin shell over the package."""

import sys
import threading
import warnings
from collections.abc import Sequence

from sfmodel.cli import interrupts
from sfmodel.cli.arguments import parser
from sfmodel.runtime.errors import InputError, describe


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0 if all went well, 1 if an input failed, 2 for a wrong command line."""
    options = parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # any file name can be printed on any console
    if argv is None and threading.current_thread() is threading.main_thread():
        interrupts.listen()
    try:
        from sfmodel.cli import commands  # only now, so that --help is quick

        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: print(
                f"sfmodel: warning: {message}", file=sys.stderr
            )
            return getattr(commands, options.run)(options) or 0
    except (InputError, OSError) as error:
        print(f"sfmodel: {describe(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("sfmodel: interrupted. Finished files are kept, and no other is left behind.", file=sys.stderr)
        return 130
