"""Load files: JSON Lines, CSV, workbooks and Parquet as people save them, read as a stream of events."""

from gridverdict.stream.loadfiles.reader import read_events
from gridverdict.stream.loadfiles.records import FeedFormat
from gridverdict.stream.loadfiles.source import Source
from gridverdict.stream.messages.records import Record

__all__ = ["FeedFormat", "Record", "Source", "read_events"]
