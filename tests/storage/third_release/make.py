"""Pin format 3: the kinds that version 0.3.0 added. Never write them again once released.

python -m tests.storage.third_release.make
"""

import json
import pickle
import warnings
import zipfile
from pathlib import Path

from tests.storage.cases import answers, third_release_cases
from tests.storage.first_release.make import plain

ARCHIVE = Path(__file__).with_name("stored.zip")

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with zipfile.ZipFile(ARCHIVE, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, make in third_release_cases().items():
            value = make()
            archive.writestr(f"{name}.pickle", pickle.dumps(value, protocol=4))
            archive.writestr(f"{name}.json", json.dumps(plain(answers(value))))
