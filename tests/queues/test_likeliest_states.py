import re

import pytest

from qexact import FCFSQueue, HypergeometricQueue


@pytest.mark.parametrize("kind", [FCFSQueue, HypergeometricQueue])
@pytest.mark.parametrize(
    ("arrival", "service", "servers", "reneging"),
    [(1, 2, 1, None), ((3, 2), (15, 3), 2, None), ((30, 0), (2, 3), 20, None), (20, 1, 2, 1)],
)
def test_the_likeliest_states_are_those_of_a_long_line(kind, arrival, service, servers, reneging):
    found = kind(arrival, service, servers, "inf", reneging).distribution(exact=False)
    long = kind(arrival, service, servers, 100, reneging).distribution(exact=False)
    listed = {state: float(p) for state, p in found.items()}
    assert listed == pytest.approx({state: float(long[state]) for state in listed}, rel=1e-6)
    others = [float(p) for state, p in long.items() if state not in listed]
    assert max(others) <= min(listed.values()) * (1 + 1e-9)
    (bound,) = re.findall(r"at most (\S+)\.$", str(found))
    assert sum(others) <= float(bound) < 1.1e-6


def test_the_command_lists_them(run):
    done = run("solve --arrival 1 --service 100 --servers 1 --capacity inf --states")
    assert "99/100000000" in done.out and "the 4 likeliest of infinitely many" in done.out
