import signal

import pytest

from epiphase import solve_control
from epiphase.control import collocation


@pytest.fixture
def handlers():
    before = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGVTALRM)}
    yield
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_inside_ipopt_stops_the_solve(handlers, monkeypatch, number, raised):
    def stop(*_):
        raise raised

    build, programs = collocation._program, []

    def timed_program(*arguments):
        programs.append(build(*arguments))
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.002)  # of CPU time, so IPOPT is then iterating
        return programs[-1]

    signal.signal(number, stop)
    signal.signal(signal.SIGVTALRM, lambda *_: signal.raise_signal(number))
    monkeypatch.setattr(collocation, "_program", timed_program)
    with pytest.raises(raised):
        solve_control("sir_general_incidence", horizon=10)
    assert len(programs) <= 2
    assert signal.getsignal(number) is stop
