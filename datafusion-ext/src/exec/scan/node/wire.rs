//! A scan on the wire. It names each file's version, so a worker reads what was listed or fails.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::{
    Result, ScalarValue, internal_datafusion_err, plan_datafusion_err, plan_err,
};
use datafusion_proto::protobuf;
use hangar_origin::FileRef;
use hangar_origin::seam::Mask;
use prost::Message;

use super::HangarScanExec;
use crate::base::Plan;
use crate::chunks::{Split, SplitFile, may_read};
use crate::exec::scan::ScanSpec;
use crate::exec::wire::{Decoder, Encoder, Portable};

const MAX_PARTITIONS: u32 = 1 << 16;

#[derive(Clone, PartialEq, Message)]
struct Scan {
    #[prost(string, tag = "2")]
    table: String,
    #[prost(message, required, tag = "3")]
    schema: protobuf::Schema,
    /// The columns of `schema` whose values come with each file, in that order.
    #[prost(uint32, repeated, tag = "4")]
    partition_columns: Vec<u32>,
    #[prost(uint32, repeated, tag = "5")]
    output: Vec<u32>,
    /// The position in `output` by which the rows ascend. Operators above may count on it.
    #[prost(uint32, optional, tag = "6")]
    ascending: Option<u32>,
    #[prost(message, repeated, tag = "7")]
    filters: Vec<protobuf::PhysicalExprNode>,
    #[prost(message, repeated, tag = "8")]
    files: Vec<File>,
    #[prost(uint64, optional, tag = "9")]
    limit: Option<u64>,
    #[prost(uint32, tag = "10")]
    partitions: u32,
    /// The columns as files and chunks know them, if that is not as `schema` has them.
    #[prost(message, optional, tag = "20")]
    keyed: Option<protobuf::Schema>,
}

/// A run of splits from one file.
#[derive(Clone, PartialEq, Message)]
struct File {
    #[prost(string, tag = "1")]
    url: String,
    #[prost(string, tag = "2")]
    version: String,
    #[prost(uint64, tag = "3")]
    size: u64,
    #[prost(uint64, tag = "4")]
    rows: u64,
    #[prost(message, repeated, tag = "5")]
    partition_values: Vec<protobuf::ScalarValue>,
    #[prost(message, repeated, tag = "6")]
    row_groups: Vec<RowGroup>,
    /// Little-endian. Empty if no row is deleted.
    #[prost(bytes = "vec", tag = "7")]
    mask_fingerprint: Vec<u8>,
}

#[derive(Clone, PartialEq, Message)]
struct RowGroup {
    #[prost(uint32, tag = "1")]
    position: u32,
    #[prost(uint64, tag = "2")]
    rows: u64,
    #[prost(bytes = "vec", optional, tag = "3")]
    mask: Option<Vec<u8>>,
}

impl Portable for HangarScanExec {
    const NAME: &'static str = "scan";

    fn encode(&self, encoder: &Encoder<'_>) -> Result<Vec<u8>> {
        let (spec, Encoder { codec, converter }) = (self.spec(), encoder);
        let partition_columns = (0..)
            .zip(&spec.partition_positions)
            .filter(|(_, position)| position.is_some());
        let files = spec.splits.chunk_by(|a, b| Arc::ptr_eq(&a.file, &b.file));
        let message = Scan {
            table: spec.table.to_string(),
            schema: protobuf::Schema::try_from(spec.schema.as_ref())?,
            partition_columns: partition_columns.map(|(column, _)| column).collect(),
            output: spec.output.iter().map(|&column| column as u32).collect(),
            ascending: self.ascending.map(|column| column as u32),
            filters: spec
                .filters
                .iter()
                .map(|filter| converter.physical_expr_to_proto(filter, *codec))
                .collect::<Result<_>>()?,
            files: files
                .map(|splits| encode_file(spec, splits))
                .collect::<Result<_>>()?,
            limit: spec.limit.map(|limit| limit as u64),
            partitions: spec.partitions as u32,
            keyed: (spec.keyed != *spec.schema.fields())
                .then(|| protobuf::Schema::try_from(&Schema::new(spec.keyed.clone())))
                .transpose()?,
        };
        Ok(message.encode_to_vec())
    }

    fn decode(bytes: &[u8], _: &[Plan], decoder: &Decoder<'_>) -> Result<Plan> {
        let scan = Scan::decode(bytes)
            .map_err(|error| plan_datafusion_err!("the scan is damaged: {error}"))?;
        if scan.partitions > MAX_PARTITIONS {
            return plan_err!("the scan has more than {MAX_PARTITIONS} partitions");
        }
        let chunks = decoder.chunks.upgrade()?;
        let files = scan.files.iter().map(|file| (&*file.url, &*file.version));
        if !may_read(chunks.control(), chunks.origins(), &scan.table, files) {
            return plan_err!(
                "the scan has files that are not in a table named {:?}",
                scan.table
            );
        }

        let schema = Arc::new(Schema::try_from(&scan.schema)?);
        let keyed = match &scan.keyed {
            Some(keyed) => Schema::try_from(keyed)?.fields,
            None => schema.fields().clone(),
        };
        if keyed.len() != schema.fields().len() {
            return plan_err!("the scan is damaged: some column has no identity");
        }
        let positions = |list: &[u32]| {
            list.iter()
                .map(|&position| position as usize)
                .collect::<Vec<_>>()
        };
        let partition_columns = positions(&scan.partition_columns);
        let partition_schema = schema.project(&partition_columns)?;
        let mut splits = Vec::new();
        for file in scan.files {
            decode_file(file, &partition_schema, &mut splits)?;
        }
        let Decoder {
            converter, context, ..
        } = decoder;
        let filters = scan
            .filters
            .iter()
            .map(|filter| converter.proto_to_physical_expr(filter, &schema, context));
        let place = |column| partition_columns.iter().position(|&other| other == column);
        let spec = ScanSpec {
            table: scan.table.into(),
            partition_positions: (0..schema.fields().len()).map(place).collect(),
            output: positions(&scan.output),
            filters: filters.collect::<Result<_>>()?,
            splits: splits.into(),
            limit: scan.limit.map(|limit| limit as usize),
            partitions: scan.partitions as usize,
            schema,
            keyed,
        };
        Ok(Arc::new(Self::as_planned(
            chunks,
            spec,
            None,
            scan.ascending.map(|column| column as usize),
        )?))
    }
}

fn encode_file(spec: &ScanSpec, splits: &[Split]) -> Result<File> {
    let file = &splits
        .first()
        .ok_or_else(|| internal_datafusion_err!("a file has no splits"))?
        .file;
    let value = |&position: &usize| -> Result<protobuf::ScalarValue> {
        let value = file
            .partition_values
            .get(position)
            .ok_or_else(|| internal_datafusion_err!("a partition value is missing"))?;
        Ok(protobuf::ScalarValue::try_from(
            &ScalarValue::try_from_array(value, 0)?,
        )?)
    };
    Ok(File {
        url: file.reference.url.to_string(),
        version: file.reference.version.to_string(),
        size: file.reference.size,
        rows: file.rows as u64,
        mask_fingerprint: match file.mask_fingerprint {
            0 => Vec::new(),
            fingerprint => fingerprint.to_le_bytes().into(),
        },
        partition_values: spec
            .partition_positions
            .iter()
            .flatten()
            .map(value)
            .collect::<Result<_>>()?,
        row_groups: splits
            .iter()
            .map(|split| RowGroup {
                position: split.row_group,
                rows: split.rows as u64,
                mask: split.mask.as_ref().map(Mask::to_bytes),
            })
            .collect(),
    })
}

fn decode_file(file: File, partition_schema: &Schema, splits: &mut Vec<Split>) -> Result<()> {
    let values = file
        .partition_values
        .iter()
        .map(|value| ScalarValue::try_from(value)?.to_array());
    let partition_values = values.collect::<Result<Vec<_>>>()?;
    let types = partition_values.iter().map(|value| value.data_type());
    if !types.eq(partition_schema
        .fields()
        .iter()
        .map(|field| field.data_type()))
    {
        return plan_err!(
            "the partition values of {} do not suit the scan's columns",
            file.url
        );
    }
    let shared = Arc::new(SplitFile {
        reference: FileRef {
            url: file.url.into(),
            size: file.size,
            version: file.version.into(),
        },
        rows: file.rows as usize,
        partition_values,
        mask_fingerprint: file
            .mask_fingerprint
            .try_into()
            .map_or(0, u128::from_le_bytes),
        footer: None,
        fault: None,
        is_placeholder: false,
    });
    for group in file.row_groups {
        let rows = group.rows as usize;
        let misfit = || plan_datafusion_err!("a mask does not fit {}", shared.reference.url);
        let mask = (group.mask).map(|bytes| Mask::from_bytes(rows, bytes).ok_or_else(misfit));
        splits.push(Split {
            file: Arc::clone(&shared),
            row_group: group.position,
            rows,
            mask: mask.transpose()?,
        });
    }
    Ok(())
}
