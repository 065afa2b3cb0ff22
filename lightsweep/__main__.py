"""The command's entry point. It imports nothing before it is ready for Ctrl-C."""

import signal
import sys


def run() -> None:
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        sys.unraisablehook = lambda _: None
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    try:
        from lightsweep.cli.main import main

        main()
    except BaseException:
        if not interrupted:  # a library that is interrupted as it loads may raise any error in its place
            raise
        sys.exit(128 + signal.SIGINT)


if __name__ == "__main__":
    run()
