"""Giving back the room of streams and multipart uploads that were never finished."""

from itertools import groupby

from ..files.batch import Batch
from ..records.names import PIECES, UPLOADS, past
from ..records.node import Node
from ..records.uploads import upload_of
from .debris import has_readers

_ABANDONED_AFTER_NS = 7 * 24 * 3600 * 10**9


def drop_abandoned_uploads(batch: Batch) -> None:
    """Drop those that got no bytes for a week. A stream pins the disks, so without any pin none is alive."""
    is_pinned = has_readers(batch.writer)
    for kind in (PIECES, UPLOADS):
        may_be_alive = kind == UPLOADS or is_pinned
        records = (record for record in batch.catalog.records(kind, past(kind)) if record[1])
        for _, upload in groupby(records, lambda record: upload_of(record[0])):
            times = {key: Node.decode(value).mtime_ns for key, value in upload}
            if not may_be_alive or batch.now() - max(times.values()) > _ABANDONED_AFTER_NS:
                for key in times:
                    batch.drop(key)
