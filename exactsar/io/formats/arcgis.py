"""ArcGIS's two weights formats: text, and the binary SWM."""

from __future__ import annotations

import numpy as np

from exactsar.base.types import Array
from exactsar.io.decoding import Source
from exactsar.io.formats import fields, file_links, geoda
from exactsar.io.formats.fields import unexpected
from exactsar.io.formats.file_links import FileLinks, Options


def read_text(source: Source, text: str, options: Options) -> FileLinks:
    """The id column's name, then lines of "origin destination weight"."""
    (line, header), *rows = fields.words_by_line(text)
    if len(header) != 1:
        raise unexpected(source, (line, header), "the id column's name")
    found = geoda.read_triples(source, rows, options, None)
    found.id_column = header[0]
    return found


class _Cursor:
    def __init__(self, source: Source, offset: int) -> None:
        self.source, self.offset = source, offset

    def take(self, kind: str, count: int) -> Array:
        end = self.offset + np.dtype(kind).itemsize * count
        if not self.offset <= end <= len(self.source.content):
            raise self.fault("the file ends before the links that it counts")
        values = np.frombuffer(self.source.content, kind, count, self.offset)
        self.offset = end
        return values

    def fault(self, what: str) -> Exception:
        return self.source.error(
            None, f"{what}, at byte {self.offset:,}. It is truncated or damaged: copy it again."
        )


def read_swm(source: Source) -> FileLinks:
    """A line of settings, the count, then each unit's id, neighbours, weights and their sum."""
    header, newline, _ = source.content.partition(b"\n")
    if not newline or b";" not in header:
        raise source.error(1, "this is not the header of an SWM file. Check the file's format.")
    parts = header.decode("utf-8", "replace").strip().split(";")
    settings = {key.upper(): value for key, _, value in (f.partition("@") for f in parts)}
    one_weight = settings.get("FIXEDWEIGHTS", "").lower() == "true"
    integer = "<i8" if settings.get("HASID64", "").lower() == "true" else "<i4"
    cursor = _Cursor(source, len(header) + 1)
    count = int(cursor.take(integer, 2)[0])
    if not 0 < 8 * count <= len(source.content):
        raise cursor.fault(f"the header counts {count:,} units, which the file cannot hold")
    units, lists, values = [], [], [np.empty(0)]
    for _ in range(count):
        unit, size = cursor.take(integer, 2).tolist()
        units.append((None, str(unit)))
        lists.append((None, [str(other) for other in cursor.take(integer, size).tolist()]))
        if size:
            values.append(np.broadcast_to(cursor.take("<f8", 1 if one_weight else size), size))
            cursor.take("<f8", 1)
    if source.content[cursor.offset :].strip():
        raise cursor.fault(f"the file goes on after the {count:,} units that its header counts")
    found = file_links.of_neighbours(source, units, lists)
    found.values = np.concatenate(values)
    column = settings.get("UNIQUEID", parts[0])
    found.id_column = None if column == geoda.NO_COLUMN else column
    return found
