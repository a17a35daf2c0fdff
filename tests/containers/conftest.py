import signal

import pytest

from tests.containers import images

# So that a stack is also removed when the tests are told to stop.
signal.signal(signal.SIGTERM, signal.default_int_handler)


@pytest.fixture(scope="session")
def layers():
    images.prepare()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and "stack" in item.funcargs:
        report.sections.append(("containers", item.funcargs["stack"].logs()))
    return report
