//! The Parquet writer of a `COPY` whose columns have logical types. DataFusion's own cannot be told
//! of an INTERVAL, an ENUM or a geometry. It still divides the rows among files.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, IntervalUnit, SchemaRef};
use async_trait::async_trait;
use datafusion::common::runtime::{JoinSet, SpawnedTask};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result};
use datafusion::config::TableParquetOptions;
use datafusion::datasource::file_format::parquet::ParquetSink;
use datafusion::datasource::file_format::write::demux::DemuxedStreamReceiver;
use datafusion::datasource::file_format::write::get_writer_schema;
use datafusion::datasource::physical_plan::{FileSink, FileSinkConfig};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType};
use hangar_origin::{Encoder, Meaning, ParquetFile};
use object_store::ObjectStore;
use object_store::buffered::BufWriter;
use parquet::arrow::AsyncArrowWriter;
use parquet::file::properties::WriterPropertiesBuilder;

use crate::base::Plan;
use crate::sql::meanings;

/// What is known of the rows to copy before the optimizer rewrites their plan.
pub(super) struct Annotations {
    meanings: Vec<Meaning>,
    sources: Vec<Arc<ParquetFile>>,
}

impl Annotations {
    /// `None` if DataFusion's writer loses nothing of `rows`.
    pub fn of(rows: &LogicalPlan) -> Result<Option<Self>> {
        let meanings = meanings::of_plan(rows);
        let is_annotated = |part: &Meaning| !matches!(part, Meaning::Open | Meaning::Plain);
        let fields = rows.schema().as_arrow().flattened_fields();
        let interval = DataType::Interval(IntervalUnit::MonthDayNano);
        if !meanings.iter().any(|column| column.any(is_annotated))
            && fields.iter().all(|field| *field.data_type() != interval)
        {
            return Ok(None);
        }
        let mut sources = Vec::new();
        rows.apply(|node| {
            if let LogicalPlan::TableScan(scan) = node
                && let Some(table) = meanings::table_of(scan)
            {
                sources.extend_from_slice(table.snapshot().files());
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(Some(Self { meanings, sources }))
    }

    /// `plan` with this writer in the place of DataFusion's Parquet writer, if it has that.
    pub fn keep_in(&self, plan: Plan) -> Result<Plan> {
        let replaced = plan.transform_down(|node| {
            let Some(exec) = node.downcast_ref::<DataSinkExec>() else {
                return Ok(Transformed::no(node));
            };
            let Some(sink) = exec.sink().downcast_ref::<ParquetSink>() else {
                return Ok(Transformed::no(node));
            };
            let (input, order) = (Arc::clone(exec.input()), exec.sort_order().clone());
            let exec = DataSinkExec::new(input, Arc::new(self.replace(sink)?), order);
            Ok(Transformed::complete(Arc::new(exec) as Plan))
        });
        Ok(replaced?.data)
    }

    fn replace(&self, sink: &ParquetSink) -> Result<AnnotatingSink> {
        let config = sink.config().clone();
        let written = get_writer_schema(&config);
        let columns = config.output_schema.fields().iter().cloned();
        let columns = columns.zip(self.meanings.iter().cloned());
        let columns = columns.filter(|(field, _)| written.fields()[..].contains(field));
        Ok(AnnotatingSink {
            encoder: Arc::new(Encoder::new(columns.collect(), &self.sources)?),
            options: sink.parquet_options().clone(),
            config,
        })
    }
}

#[derive(Debug)]
struct AnnotatingSink {
    config: FileSinkConfig,
    options: TableParquetOptions,
    encoder: Arc<Encoder>,
}

#[async_trait]
impl FileSink for AnnotatingSink {
    fn config(&self) -> &FileSinkConfig {
        &self.config
    }

    async fn spawn_writer_tasks_and_join(
        &self,
        context: &Arc<TaskContext>,
        dividing: SpawnedTask<Result<()>>,
        mut files: DemuxedStreamReceiver,
        store: Arc<dyn ObjectStore>,
    ) -> Result<u64> {
        let mut settings = self.options.clone();
        let declare_schema = !settings.global.skip_arrow_metadata;
        settings.global.skip_arrow_metadata = true;
        let properties = WriterPropertiesBuilder::try_from(&settings)?.build();
        let mut writers = JoinSet::new();
        while let Some((path, mut batches)) = files.recv().await {
            let encoder = Arc::clone(&self.encoder);
            let mut writer = AsyncArrowWriter::try_new_with_options(
                BufWriter::new(Arc::clone(&store), path),
                Arc::clone(encoder.schema()),
                encoder.options(properties.clone(), declare_schema),
            )?;
            let memory = MemoryConsumer::new("COPY").register(context.memory_pool());
            writers.spawn(async move {
                let mut rows = 0;
                while let Some(batch) = batches.recv().await {
                    writer.write(&encoder.encode(&batch)?).await?;
                    memory.try_resize(writer.memory_size())?;
                    rows += batch.num_rows() as u64;
                }
                writer.close().await?;
                Ok::<_, DataFusionError>(rows)
            });
        }
        let stopped = |error| DataFusionError::ExecutionJoin(Box::new(error));
        let mut rows = 0;
        while let Some(written) = writers.join_next().await {
            rows += written.map_err(stopped)??;
        }
        dividing.join_unwind().await.map_err(stopped)??;
        Ok(rows)
    }
}

#[async_trait]
impl DataSink for AnnotatingSink {
    fn schema(&self) -> &SchemaRef {
        self.config.output_schema()
    }

    async fn write_all(
        &self,
        rows: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        FileSink::write_all(self, rows, context).await
    }
}

impl DisplayAs for AnnotatingSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "AnnotatingSink({})", self.config.original_url)
    }
}
