"""How a command is stopped."""

import signal


def treat_termination_as_interrupt() -> None:
    """So that workers are released and drafts removed then too, unless it runs under nohup."""
    for name in ("SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
