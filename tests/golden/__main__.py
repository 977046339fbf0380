from streamsketch._core.envelope import FORMAT_VERSION
from tests.catalog import ALL
from tests.golden import FOLDER, write

for case in ALL:
    path = FOLDER / f"v{FORMAT_VERSION}" / f"{case.name}.json"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        write(case, path)
        print("wrote", path.name)
