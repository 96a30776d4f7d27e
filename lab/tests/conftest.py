from collections.abc import Iterator

import pytest

from lab.chain import Route
from lab.daemon import logs
from lab.network import Lab


@pytest.fixture
def lab() -> Iterator[Lab]:
    with Lab() as laboratory:
        yield laboratory
        # This is shown only if the test has failed.
        print(logs(laboratory))


def pytest_make_parametrize_id(val: object) -> str | None:
    return str(val) if isinstance(val, Route) else None
