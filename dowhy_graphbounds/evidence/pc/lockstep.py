"""Let several sequential programs share costly answers, and compute those in parallel.

PC picks each test from the results so far, so one run has nothing to hand out. Separate runs on
separate workers would repeat each other's tests. Here each run is a thread that stops at its first
question without an answer. Once all have stopped, their distinct questions go out as one batch.
No question is answered twice, and none is answered that no run asks.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeVar

Asked = TypeVar("Asked", bound=Hashable)
Result = TypeVar("Result")

_MAX_THREADS = 64


def in_lockstep(
    programs: Sequence[Callable[[Callable[[Asked], float]], Result]],
    answer: Callable[[list[Asked]], Iterable[tuple[int, float]]],
) -> list[Result]:
    """Return ``program(ask)`` for each program.

    ``answer`` takes a batch of questions, and yields each one's position and answer. It runs in
    the calling thread, where ``joblib.parallel_config`` applies and an interrupt arrives.
    """
    known: dict[Asked, float] = {}
    results: list[Result] = []
    for start in range(0, len(programs), _MAX_THREADS):
        results += _wave(programs[start : start + _MAX_THREADS], answer, known)
    return results


def _wave(
    programs: Sequence[Callable[[Callable[[Asked], float]], Result]],
    answer: Callable[[list[Asked]], Iterable[tuple[int, float]]],
    known: dict[Asked, float],
) -> list[Result]:
    stops: SimpleQueue[tuple[int, Asked] | None] = SimpleQueue()
    go_on: list[SimpleQueue[bool]] = [SimpleQueue() for _ in programs]

    def run(number: int) -> Result:
        def ask(question: Asked) -> float:
            if question not in known:
                stops.put((number, question))
                if not go_on[number].get():
                    raise CancelledError
            return known[question]

        try:
            return programs[number](ask)
        finally:
            stops.put(None)

    with ThreadPoolExecutor(len(programs)) as threads:
        try:
            futures = [threads.submit(run, number) for number in range(len(programs))]
            running = len(programs)
            while running:
                waiting = dict(sorted(filter(None, [stops.get() for _ in range(running)])))
                batch = list(dict.fromkeys(waiting.values()))
                known.update((batch[position], value) for position, value in answer(batch))
                for number in waiting:
                    go_on[number].put(True)
                running = len(waiting)
        finally:
            for signal in go_on:
                signal.put(False)
    return [future.result() for future in futures]
