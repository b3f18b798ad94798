"""`nlm`, and `python -m nlm_lightning`."""

import signal
import sys


def main() -> int:
    """Run the command line. Signals wait until it has been imported and has set its handlers."""
    signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM, signal.SIGHUP))
    from nlm_lightning.cli import main as command_line

    return command_line.main()


if __name__ == "__main__":
    sys.exit(main())
