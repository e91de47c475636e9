"""Writes Delta commits by hand: those that delta-rs cannot write, and those that no writer should."""

from __future__ import annotations

import json
import struct
import uuid
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import Schema
from pyroaring import BitMap64

Action = dict[str, Any]

VECTOR_MAGIC = 1681511377
Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def z85(data: bytes) -> str:
    data += bytes(-len(data) % 4)
    words = struct.unpack(f">{len(data) // 4}I", data)
    return "".join(
        Z85[word // 85**at % 85] for word in words for at in range(4, -1, -1)
    )


def protocol(*features: str) -> Action:
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    return {
        "protocol": versions | {"readerFeatures": features, "writerFeatures": features}
    }


def statistics(file: Path) -> dict[str, Any]:
    """The rows of a file, and the bounds of its integers, decimals and dates."""
    footer = pq.read_metadata(file)
    least: dict[str, Any] = {}
    greatest: dict[str, Any] = {}
    for at, column in enumerate(footer.schema):
        groups = [
            footer.row_group(it).column(at) for it in range(footer.num_row_groups)
        ]
        known = [it.statistics for it in groups]
        if column.physical_type in ("INT32", "INT64") and all(
            it and it.has_min_max for it in known
        ):
            least[column.path] = min(it.min for it in known)
            greatest[column.path] = max(it.max for it in known)
    return {"numRecords": footer.num_rows, "minValues": least, "maxValues": greatest}


class DeltaLog:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.id = str(uuid.uuid4())
        self.version = -1
        (folder / "_delta_log").mkdir(parents=True)

    def path(self, version: int) -> Path:
        return self.folder / "_delta_log" / f"{version:020}.json"

    def commit(self, *actions: Action) -> None:
        self.version += 1
        unfinished = self.folder / "_delta_log" / ".unfinished"
        unfinished.write_text("".join(json.dumps(it) + "\n" for it in actions))
        unfinished.rename(self.path(self.version))

    def metadata(
        self,
        schema: pa.Schema | list[Action],
        partitions: Sequence[str] = (),
        **settings: str,
    ) -> Action:
        """`schema` is Arrow's, or a list of Delta's fields. `settings` lack their `delta.`."""
        if isinstance(schema, list):
            text = json.dumps({"type": "struct", "fields": schema})
        else:
            text = Schema.from_arrow(schema).to_json()
        described = {
            "id": self.id,
            "format": {"provider": "parquet", "options": {}},
            "schemaString": text,
            "partitionColumns": partitions,
            "configuration": {f"delta.{key}": value for key, value in settings.items()},
        }
        return {"metaData": described}

    def add(self, file: Path, **changes: Any) -> Action:
        described = {
            "path": quote(str(file.relative_to(self.folder))),
            "partitionValues": {},
            "size": file.stat().st_size,
            "modificationTime": 1,
            "dataChange": True,
            "stats": json.dumps(statistics(file), default=str),
        }
        return {"add": described | changes}

    def write(
        self, rows: pa.Table, group_rows: int | None = None, **changes: Any
    ) -> Action:
        """Writes a data file, and returns the action that adds it."""
        file = self.folder / f"{uuid.uuid4()}.parquet"
        pq.write_table(rows, file, row_group_size=group_rows)
        return self.add(file, **changes)

    def delete(
        self, added: Action, rows: Iterable[int], inline: bool = False
    ) -> list[Action]:
        """The actions that give a file a new deletion vector. The last adds the file again."""
        bitmap = BitMap64(rows)
        data = struct.pack("<I", VECTOR_MAGIC) + bitmap.serialize()
        vector: Action = {"sizeInBytes": len(data), "cardinality": len(bitmap)}
        if inline:
            vector |= {"storageType": "i", "pathOrInlineDv": z85(data)}
        else:
            name = uuid.uuid4()
            framed = (
                struct.pack(">BI", 1, len(data))
                + data
                + struct.pack(">I", zlib.crc32(data))
            )
            (self.folder / f"deletion_vector_{name}.bin").write_bytes(framed)
            vector |= {
                "storageType": "u",
                "pathOrInlineDv": z85(name.bytes),
                "offset": 1,
            }
        return [self.remove(added), {"add": added["add"] | {"deletionVector": vector}}]

    def remove(self, added: Action) -> Action:
        kept = ("path", "dataChange", "deletionVector")
        return {
            "remove": {key: value for key, value in added["add"].items() if key in kept}
        }
