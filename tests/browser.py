"""Open one of our pages in a real browser."""

import json
import os
import shutil
import subprocess
from urllib.parse import unquote

import pytest


def seen_in_a_browser(path, tmp_path):
    """Return the page's title, text, count of scripts, pictures' widths, and any overflow."""
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not browser:
        assert not os.environ.get("CI"), "CI must have a browser"
        pytest.skip("Chromium is not installed")
    # A host page loads ours alone in a frame, and reports what the browser made of it.
    shutil.copy(path, tmp_path / "page.html")
    (tmp_path / "host.html").write_text(
        """<iframe src="page.html" width="1000" onload="
        const page = this.contentDocument;
        document.body.textContent = encodeURIComponent(JSON.stringify({
            title: page.title, text: page.body.innerText, scripts: page.scripts.length,
            pictures: [...page.images].map(image => image.naturalWidth),
            overflow: page.documentElement.scrollWidth > 1000}))"></iframe>"""
    )
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--dump-dom"]
    flags += ["--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, (tmp_path / "host.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(unquote(dom.partition("<body>")[2].partition("</body>")[0]))
