"""The scheduler, and calls that pause."""

import threading

import pytest

from pyomo_qcqp_penalty.base.runtime import Deadline, Scheduler, Stopped, Task, in_slices


class Steady(Task):
    weight = 1.0

    def __init__(self, deadline, step_work, weight=1.0):
        super().__init__("steady", deadline, step_work)
        self.step_work, self.weight = step_work, weight

    def steps(self):
        while True:
            self._deadline.spend(self.step_work)
            yield None


def run(tasks, deadline, work):
    scheduler = Scheduler(tasks)
    while deadline.work < work:
        scheduler.next_task().step()


def test_work_follows_the_weights_whatever_the_steps_take():
    deadline = Deadline()
    tasks = [Steady(deadline, 0.01, 1), Steady(deadline, 0.5, 3), Steady(deadline, 0.1, 0)]
    run(tasks, deadline, 100)
    assert [task.work for task in tasks] == pytest.approx([25, 75, 0], abs=1)


def test_a_dear_step_waits_until_the_cheap_task_has_had_half_as_much():
    deadline = Deadline()
    dear, cheap = Steady(deadline, 10), Steady(deadline, 0.1)
    run([dear, cheap], deadline, 4.5)
    assert dear.work == 0
    run([dear, cheap], deadline, 5.5)
    assert dear.work >= 10


def test_a_step_that_would_not_fit_is_not_chosen():
    deadline = Deadline()
    assert Scheduler([Steady(deadline, 10)]).next_task(most_work=5) is None


def counting(done):
    def call(deadline):
        try:
            for number in range(10):
                deadline.spend(1.0)
                done.append(number)
            return "result"
        finally:
            done.append("unwound")

    return call


def test_a_call_pauses_after_each_slice_of_work_and_gives_its_result():
    deadline, done, seen = Deadline(), [], []

    def steps():
        seen.append((yield from in_slices(counting(done), deadline, lambda: 2.5)))

    assert [len(done) for _ in steps()] == [2, 5, 8]
    assert (seen, deadline.work) == (["result"], 10)


def test_a_paused_call_that_is_closed_unwinds_and_leaves_no_thread():
    done = []
    steps = in_slices(counting(done), Deadline(), lambda: 2.5)
    next(steps)
    (thread,) = (each for each in threading.enumerate() if each.name == "psdp-task")
    steps.close()
    thread.join(5)
    assert (done, thread.is_alive()) == ([0, 1, "unwound"], False)


def test_the_error_of_a_paused_call_reaches_its_task():
    def call(deadline):
        deadline.spend(2.0)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        list(in_slices(call, Deadline(), lambda: 1.0))


def test_a_call_that_ignores_the_deadline_is_left_behind():
    may_end = threading.Event()
    with pytest.raises(Stopped):
        list(in_slices(lambda deadline: may_end.wait(30), Deadline(0.05), lambda: 1.0))
    may_end.set()
