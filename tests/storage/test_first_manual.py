"""Every sample in the manual of version 0.1.0 runs unchanged."""

import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ARCHIVE = zipfile.Path(Path(__file__).parent / "first_release" / "stored.zip")


@pytest.mark.parametrize("page", list((ARCHIVE / "manual").iterdir()), ids=lambda page: page.name)
def test_the_samples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(page.read_text("utf-8"), page.name, "exec"), {"__name__": "__main__"})
    plt.close("all")
