import numpy as np
import pytest

from benchmarks.runner import grid, parser, run_cases, sample


def options(folder, *flags):
    return parser().parse_args(["--results", str(folder), *flags])


def test_an_interrupted_run_resumes_without_repeating_a_case(tmp_path):
    calls = []

    def square(n):
        calls.append(n)
        if calls == [0, 1, 2]:
            raise KeyboardInterrupt
        return {"square": np.int64(n * n)}

    with pytest.raises(KeyboardInterrupt):
        run_cases("squares", square, grid(n=range(4)), options(tmp_path))
    with (tmp_path / "squares.jsonl").open("a") as file:
        file.write('{"case": {"n": 2}, "res')
    frame = run_cases("squares", square, grid(n=range(4)), options(tmp_path))
    assert calls == [0, 1, 2, 2, 3]
    assert frame.to_dict("list") == {"n": [0, 1, 2, 3], "square": [0, 1, 4, 9]}
    run_cases("squares", square, grid(n=[1]), options(tmp_path, "--fresh"))
    assert calls[5:] == [1]


def test_parallel_rows_come_in_the_order_of_the_cases(tmp_path):
    cases = grid(a=[3, 1], b=[10, 20])
    frame = run_cases("sums", lambda a, b: {"sum": a + b}, cases, options(tmp_path, "--jobs", "2"))
    assert frame["sum"].tolist() == [13, 23, 11, 21]


def test_a_larger_sample_begins_with_the_smaller():
    cases = grid(n=range(50))
    assert sample(cases, 20)[:5] == sample(cases, 5) != cases[:5]
