"""How a command that has workers is stopped."""

import signal


def treat_termination_as_interrupt() -> None:
    """So that the workers are released then too, unless the command runs under nohup."""
    for name in ("SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
