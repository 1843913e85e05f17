"""Opening a page in headless Chromium, with no network."""

import os
import shutil
import tempfile

import pytest
from support import command

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run "
    "--disable-background-networking --disable-component-update --disable-sync"
)


def dom_of(page):
    """The page's HTML once its scripts have run."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        return command(
            *(browser, *_FLAGS.split(), *["--no-sandbox"] * (os.getuid() == 0)),
            *(f"--user-data-dir={profile}", "--host-resolver-rules=MAP * ~NOTFOUND"),
            *("--window-size=1400,1000", "--virtual-time-budget=5000", "--dump-dom", page.as_uri()),
            folder=page.parent,
        )
