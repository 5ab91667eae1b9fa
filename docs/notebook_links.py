"""A MkDocs hook: a notebook's link to another notebook leads to that one's page."""

import re
from typing import Any


def on_page_content(html: str, **_: Any) -> str:
    return re.sub(r'href="(\w+)\.ipynb"', r'href="../\1/"', html)
