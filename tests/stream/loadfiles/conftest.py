import json

import pytest

from gridverdict.stream.loadfiles import FeedFormat, Source, read_events


@pytest.fixture
def read(tmp_path):
    """Each event as a dict, or its line and reason. Warnings collect in `read.warnings`."""

    def read(content, **form):
        path = tmp_path / "loads"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with Source(path, read.warnings.append) as source:
            read.records = list(read_events(source, FeedFormat(**form)))
        return [(each.line, each.error.reason) if each.error else json.loads(each.payload) for each in read.records]

    read.warnings = []
    return read
