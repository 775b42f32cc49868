"""Turns a request to stop into one `KeyboardInterrupt`, so that the launcher always cleans up."""

import signal
import sys

AGAIN_S = 0.05


def interrupt_on_termination() -> None:
    """Make SIGTERM and a closed terminal unwind this process as Ctrl-C does."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform != "win32":
        numbers.append(signal.SIGALRM)
        sys.unraisablehook = _interrupt_again
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
            numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, _interrupt)


def restore_defaults() -> None:
    """Undo that in a forked child."""
    sys.unraisablehook = sys.__unraisablehook__
    for number in signal.Signals:
        if signal.getsignal(number) is _interrupt:
            signal.signal(number, signal.SIG_DFL)


def is_interrupt(error: BaseException | None) -> bool:
    """Whether it is one or arose from one, as the `ImportError` of a compiled module may."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _interrupt(*_: object) -> None:
    """A second signal must not cut short the clean-up that the first one started."""
    if not is_interrupt(sys.exception()):
        raise KeyboardInterrupt


def _interrupt_again(dropped: "sys.UnraisableHookArgs") -> None:
    """Python drops what a finaliser, a fork hook or a callback from C raises."""
    if dropped.exc_type is KeyboardInterrupt:
        signal.setitimer(signal.ITIMER_REAL, AGAIN_S)
    else:
        sys.__unraisablehook__(dropped)
