"""A page as headless Chromium shows it."""

import html
import json
import re
import shutil
import subprocess

import pytest

needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
HOSTILE = "<img src=x onerror=document.title=1> & é"
MEASURE = """<body><script>
onload = () => {
  const page = frames[0].document, count = selector => page.querySelectorAll(selector).length;
  document.body.textContent = JSON.stringify({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    drawn: [...page.images].map(image => image.naturalWidth > 0),
    boards: count(".board"), outside: count("script, link, [src]:not([src^=data])"),
    clipped: [...page.querySelectorAll("td")].filter(td => td.scrollWidth > td.clientWidth).length,
    text: page.body.innerText,
  });
};
</script>"""


def rendered(path, width, folder):
    page = html.escape(path.read_text(encoding="utf-8"))
    frame = f'<meta charset=utf-8>{MEASURE}<iframe width={width} srcdoc="{page}"></iframe>'
    (folder / "frame.html").write_text(frame, encoding="utf-8")
    command = ["chromium", "--headless", "--no-sandbox", "--disable-background-networking"]
    command += [f"--user-data-dir={folder / 'profile'}", "--dump-dom", folder / "frame.html"]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    return json.loads(html.unescape(re.search("<body>(.*)</body>", dom)[1]))
