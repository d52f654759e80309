"""Pin format 3: the kinds that version 0.3.0 added. Never write them again once released.

python -m tests.storage.third_release.make
"""

from pathlib import Path

from tests.storage.cases import third_release_cases
from tests.storage.second_release.make import write

ARCHIVE = Path(__file__).with_name("stored.zip")

if __name__ == "__main__":
    write(ARCHIVE, third_release_cases())
