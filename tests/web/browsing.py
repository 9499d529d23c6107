"""What the tests in a browser share."""

import threading
from contextlib import contextmanager


@contextmanager
def running(run, stop):
    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop()
        thread.join()


def field(page, name):
    return page.locator(f'[name="reading.{name}"]:visible').first


def enter(page, readings):
    for name, value in readings.items():
        field(page, name).fill(str(value).replace(".", ","))


def press(page, text):
    with page.expect_navigation():
        page.get_by_role("button", name=text, exact=True).click()
