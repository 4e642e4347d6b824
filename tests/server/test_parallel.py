import threading

import pytest

from plantfit_service.parallel import ThreadMap


@pytest.fixture
def two_threads():
    thread_map = ThreadMap(2)
    yield thread_map
    thread_map.close()


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("count", [0, 1, 100])
def test_results_come_in_order(threads, count):
    thread_map = ThreadMap(threads)
    assert thread_map(str, range(count)) == [str(number) for number in range(count)]
    thread_map.close()


def test_tasks_run_side_by_side(two_threads):
    meeting = threading.Barrier(2, timeout=20)
    assert sorted(two_threads(lambda _: meeting.wait(), range(2))) == [0, 1]


def test_a_task_may_call_the_map(two_threads):
    assert two_threads(lambda count: sum(two_threads(abs, range(count))), range(6)) == [0, 0, 1, 3, 6, 10]


def test_the_first_error_in_order_is_raised_and_later_tasks_are_skipped(two_threads):
    second_failed, begun = threading.Event(), []

    def fail(number):
        begun.append(number)
        if number == 0:
            second_failed.wait(20)
        second_failed.set()
        raise ValueError(f"task {number}")

    with pytest.raises(ValueError, match="task 0"):
        two_threads(fail, range(10))
    assert sorted(begun) == [0, 1]
