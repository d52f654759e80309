"""Write a pickle of format 2 for each case, with its answers. Never write them again once released.

python -m tests.storage.second_release.make
"""

import json
import pickle
import warnings
import zipfile
from pathlib import Path

from tests.storage.cases import answers, cases
from tests.storage.first_release.make import plain

ARCHIVE = Path(__file__).with_name("stored.zip")


def write(path, makers):
    warnings.simplefilter("ignore")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, make in makers.items():
            value = make()
            archive.writestr(f"{name}.pickle", pickle.dumps(value, protocol=4))
            archive.writestr(f"{name}.json", json.dumps(plain(answers(value))))


if __name__ == "__main__":
    write(ARCHIVE, cases())
