"""The manual's own snippets."""

import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/own-policy.md"


def test_the_snippets_make_a_table_and_a_test_that_passes(tmp_path):
    (tmp_path / "test_page.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)))
    words = [sys.executable, "-m", "pytest", "-qs", "test_page.py"]
    shown = subprocess.run(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True, check=True).stdout
    assert re.search(r"^by_buffer +-?\d", shown, re.MULTILINE)
    assert "1 passed" in shown
