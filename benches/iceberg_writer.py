"""Makes an Iceberg table of Parquet files that exist already, for benchmarks.

pyiceberg supplies the schemas and the encodings. It cannot itself write deletion vectors, and it
takes many minutes over a thousand commits.
"""

import io
import json
import struct
import time
import uuid
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq
from pyiceberg.avro.encoder import BinaryEncoder
from pyiceberg.avro.file import AvroOutputFile
from pyiceberg.avro.resolver import construct_writer
from pyiceberg.conversions import to_bytes
from pyiceberg.io.pyarrow import PyArrowFileIO, _pyarrow_to_schema_without_ids
from pyiceberg.manifest import (
    MANIFEST_LIST_FILE_SCHEMAS,
    data_file_with_partition,
    manifest_entry_schema_with_data_file,
)
from pyiceberg.schema import Schema, assign_fresh_schema_ids
from pyiceberg.table.name_mapping import create_mapping_from_schema
from pyiceberg.typedef import Record
from pyiceberg.types import PrimitiveType, StructType
from pyroaring import BitMap64

Json = dict[str, Any]

DATA_FILE = data_file_with_partition(StructType(), 3)
ENTRY = manifest_entry_schema_with_data_file(3, DATA_FILE)
LISTED = MANIFEST_LIST_FILE_SCHEMAS[3]
DATA, DELETES = 0, 1
ADDED = 1


def write(
    folder: Path,
    commits: list[list[Path]],
    deleted: Mapping[Path, Sequence[int]] | None = None,
) -> None:
    """One snapshot for each list of files, and a last one that deletes rows by vectors."""
    schema = assign_fresh_schema_ids(
        _pyarrow_to_schema_without_ids(pq.read_schema(commits[0][0]))
    )
    mapping = create_mapping_from_schema(schema).model_dump_json()
    metadata: Json = {
        "format-version": 3,
        "table-uuid": str(uuid.uuid4()),
        "location": str(folder),
        "last-sequence-number": 0,
        "last-column-id": schema.highest_field_id,
        "schemas": [json.loads(schema.model_dump_json())],
        "current-schema-id": 0,
        "partition-specs": [{"spec-id": 0, "fields": []}],
        "default-spec-id": 0,
        "last-partition-id": 999,
        "sort-orders": [{"order-id": 0, "fields": []}],
        "default-sort-order-id": 0,
        "next-row-id": 0,
        "properties": {"schema.name-mapping.default": mapping},
        "snapshots": [],
        "snapshot-log": [],
    }
    (folder / "metadata").mkdir()
    for files in commits:
        commit(metadata, DATA, [data_file(schema, file) for file in files])
    if deleted:
        commit(metadata, DELETES, vectors(folder / "deletes.puffin", deleted))


def append(folder: Path, files: list[Path]) -> None:
    version = (folder / "metadata" / "version-hint.text").read_text()
    metadata = json.loads(
        (folder / "metadata" / f"v{version}.metadata.json").read_text()
    )
    schema = Schema.model_validate(metadata["schemas"][0])
    commit(metadata, DATA, [data_file(schema, file) for file in files])


def data_file(schema: Schema, file: Path) -> Json:
    footer = pq.read_metadata(file)
    lower, upper, nulls = {}, {}, {}
    for at, field in enumerate(schema.fields):
        assert isinstance(field.field_type, PrimitiveType)
        groups = [
            footer.row_group(it).column(at).statistics
            for it in range(footer.num_row_groups)
        ]
        if all(it and it.has_min_max for it in groups):
            lower[field.field_id] = to_bytes(
                field.field_type, min(it.min for it in groups)
            )
            upper[field.field_id] = to_bytes(
                field.field_type, max(it.max for it in groups)
            )
            nulls[field.field_id] = sum(it.null_count for it in groups)
    return {
        "file_path": str(file),
        "file_format": "PARQUET",
        "record_count": footer.num_rows,
        "file_size_in_bytes": file.stat().st_size,
        "null_value_counts": nulls,
        "lower_bounds": lower,
        "upper_bounds": upper,
    }


def vectors(puffin: Path, deleted: Mapping[Path, Sequence[int]]) -> list[Json]:
    """Writes a Puffin file with a vector for each data file, and returns their entries."""
    body, blobs, entries = bytearray(b"PFA1"), [], []
    for file, rows in deleted.items():
        vector = bytes.fromhex("d1d33964") + BitMap64(rows).serialize()
        blob = (
            struct.pack(">I", len(vector))
            + vector
            + struct.pack(">I", zlib.crc32(vector))
        )
        about = {"referenced-data-file": str(file), "cardinality": str(len(rows))}
        blobs.append(
            {
                "type": "deletion-vector-v1",
                "fields": [],
                "snapshot-id": -1,
                "sequence-number": -1,
            }
            | {"offset": len(body), "length": len(blob), "properties": about}
        )
        entries.append(
            {
                "file_path": str(puffin),
                "file_format": "PUFFIN",
                "record_count": len(rows),
            }
            | {"referenced_data_file": str(file)}
            | {"content_offset": len(body), "content_size_in_bytes": len(blob)}
        )
        body += blob
    footer = json.dumps({"blobs": blobs}).encode()
    size = puffin.write_bytes(
        body + b"PFA1" + footer + struct.pack("<II", len(footer), 0) + b"PFA1"
    )
    return [entry | {"file_size_in_bytes": size} for entry in entries]


def record(shape: Schema | StructType, values: Json) -> Record:
    return Record(*(values.get(field.name) for field in shape.fields))


def write_avro(path: Path, schema: Schema, records: list[Record]) -> None:
    header = {"format-version": "3", "avro.codec": "null"}
    output = PyArrowFileIO().new_output(str(path))
    with AvroOutputFile[Record](output, schema, "entry", metadata=header) as file:
        file.write_block(records)


def extend_list(path: Path, last: Path, listed: Record) -> None:
    """The list `last` with one more block, which spares encoding all its records again."""
    earlier, added, head = last.read_bytes(), io.BytesIO(), io.BytesIO()
    construct_writer(LISTED).write(BinaryEncoder(added), listed)
    for number in (1, added.tell()):
        BinaryEncoder(head).write_int(number)
    marker = earlier[-16:]
    path.write_bytes(earlier + head.getvalue() + added.getvalue() + marker)


def commit(metadata: Json, content: int, files: list[Json]) -> None:
    folder, number = (
        Path(metadata["location"]) / "metadata",
        metadata["last-sequence-number"] + 1,
    )
    manifest, path = folder / f"{uuid.uuid4()}-m0.avro", folder / f"snap-{number}.avro"
    described = (
        record(DATA_FILE, it | {"content": content, "partition": Record()})
        for it in files
    )
    write_avro(
        manifest,
        ENTRY,
        [record(ENTRY, {"status": ADDED, "data_file": it}) for it in described],
    )

    rows, first_row = sum(it["record_count"] for it in files), metadata["next-row-id"]
    listed: Json = {field.name: 0 for field in LISTED.fields if field.required}
    listed |= {
        "manifest_path": str(manifest),
        "manifest_length": manifest.stat().st_size,
    }
    listed |= {
        "content": content,
        "added_files_count": len(files),
        "added_rows_count": rows,
    }
    listed |= dict.fromkeys(
        ["sequence_number", "min_sequence_number", "added_snapshot_id"], number
    )
    if number == 1:
        write_avro(path, LISTED, [record(LISTED, listed)])
    else:
        extend_list(path, folder / f"snap-{number - 1}.avro", record(LISTED, listed))

    now, added_rows = time.time_ns() // 10**6, rows if content == DATA else 0
    change = {"snapshot-id": number, "timestamp-ms": now}
    metadata["snapshot-log"].append(change)
    metadata["snapshots"].append(
        change
        | {"sequence-number": number, "schema-id": 0, "manifest-list": str(path)}
        | {"first-row-id": first_row, "added-rows": added_rows}
        | {"summary": {"operation": "append" if content == DATA else "delete"}}
    )
    metadata |= {"last-sequence-number": number, "current-snapshot-id": number}
    metadata |= {"last-updated-ms": now, "next-row-id": first_row + added_rows}
    (folder / f"v{number}.metadata.json").write_text(json.dumps(metadata))
    (folder / "version-hint.text").write_text(str(number))
