"""Keeps the author's folders out of a report, which is often sent to other people."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import PurePath

from experiments.output.sections import Section


class PathShortener:
    """Replaces known absolute paths in a text by their last parts.

    A path keeps as many of its folders as are needed to tell it from the other paths.

    >>> shorten = PathShortener(["/home/a/old/q.xml", "/home/a/new/q.xml", "/home/a/log.gz"])
    >>> shorten("run /home/a/log.gz --policy fair:config=/home/a/new/q.xml")
    'run log.gz --policy fair:config=new/q.xml'
    """

    def __init__(self, paths: Iterable[str]) -> None:
        parts = {path: PurePath(path).parts for path in paths if PurePath(path).is_absolute()}
        endings = Counter(p[-n:] for p in set(parts.values()) for n in range(1, len(p) + 1))
        self._short = {}
        for path, own in parts.items():
            length = next(n for n in range(1, len(own) + 1) if endings[own[-n:]] == 1)
            self._short[path] = str(PurePath(*own[-length:]))
        self._pattern = "|".join(map(re.escape, sorted(self._short, key=len, reverse=True)))

    def __call__(self, text: str) -> str:
        return re.sub(self._pattern, lambda m: self._short[m[0]], text) if self._short else text

    def section(self, section: Section) -> Section:
        items = [i._replace(text=self(i.text), command=self(i.command)) for i in section.items]
        return section._replace(text=self(section.text), items=items)
