import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from bayesmacro.lazy import cached_property
from bayesmacro.runtime.progress import thread_map


@pytest.mark.parametrize("count", [1, 5])
def test_each_result_is_handed_to_the_callers_thread(count):
    seen = []
    results = thread_map(
        lambda x: x**2, range(count), then=lambda x: seen.append((x, threading.get_ident()))
    )
    assert results == [x**2 for x in range(count)]
    assert sorted(seen) == [(x, threading.get_ident()) for x in results]


def test_a_failure_to_take_a_result_is_raised():
    with pytest.raises(ZeroDivisionError):
        thread_map(lambda x: x, range(4), then=lambda x: 1 / x)


def test_two_objects_compute_a_cached_property_at_once():
    meeting = threading.Barrier(2, timeout=30)

    class Slow:
        @cached_property
        def place(self):
            return meeting.wait()

    objects = [Slow(), Slow()]
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda own: own.place, objects)) == [0, 1]
    assert sorted(own.place for own in objects) == [0, 1]
