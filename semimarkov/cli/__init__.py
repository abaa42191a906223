"""The `semimarkov` command: a thin layer over the functions of the package."""

import gc
import os
import sys


def main() -> None:
    """Run the command. A failure that the user can mend is one message on standard error, and a status."""
    # Symbolic work makes millions of small objects and few cycles; frequent collections only cost time.
    gc.set_threshold(200_000, 50, 100)
    # The matrices are small: threads of the linear algebra library only get in the way of --jobs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from semimarkov.cli.commands import app

        for stream in (sys.stdout, sys.stderr):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        app(prog_name="semimarkov")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    finally:
        gc.freeze()  # nothing is worth collecting on the way out
