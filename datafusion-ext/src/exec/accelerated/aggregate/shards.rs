//! Groups the rows of several partitions into one result.
//!
//! Each input partition has a *feeder*, which starts with a table of its own. With few groups that
//! is all, and the tables are merged at the end. A feeder whose table grows large gives it up, and
//! from then on sorts each batch by hash into *shards*, which all feeders share. So each of many
//! groups is held once, each key is hashed once, and nothing is left to merge.
//!
//! A shard that outgrows query memory writes its partial results to a spill file. DataFusion's own
//! aggregate, which can spill further, merges those at the end.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_plan::ExecutionPlanProperties;
use futures::{StreamExt, TryStreamExt, stream};
use hangar_compute::KeyRows;
use parking_lot::Mutex;

use super::dictionaries::{Dictionaries, Strings, with_numbers};
use super::input::{Input, Reader, Values};
use super::spill::Spill;
use super::table::Table;
use super::{Aggregation, Grouping};
use crate::base::batch::slices;
use crate::exec::accelerated::claim::Claim;
use crate::exec::accelerated::node::{Algorithm, Batches, Once, Run, Task, in_parallel};

/// A feeder keeps its own table up to this size,
const OWN_BYTES: usize = 3 << 20;
/// or this size if it finds keys with no hashing,
const OWN_DIRECT_BYTES: usize = 24 << 20;
/// and whatever its size with fewer groups than this, which would leave shards idle.
const FEW_GROUPS: usize = 256;
/// Tables that end with fewer groups than this are merged on one core.
const SMALL_GROUPS: usize = 4096;
const SHARDS_PER_FEEDER: usize = 4;
const MOST_SHARDS: usize = 64;
/// A shard is worked by one feeder, so that it stays in one core's cache, until this many parts wait.
const WAITING_PARTS: usize = 4;

pub(super) fn group(aggregation: Arc<Aggregation>, run: Run<'_>) -> Result<Batches> {
    let start = |partitions: Range<usize>, outputs: usize| {
        let inputs = partitions
            .map(|partition| run.input(0, partition))
            .collect();
        Once::new(group_all(
            Arc::clone(&aggregation),
            inputs,
            outputs,
            run.task.clone(),
        ))
    };
    let all = 0..run.inputs[0].output_partitioning().partition_count();
    let (grouped, output) = match (aggregation.grouping, run.partitions) {
        (Grouping::AllPartitions, 1) => (start(all, 1), 0),
        (Grouping::AllPartitions, outputs) => (run.common(|| start(all, outputs))?, run.partition),
        _ => (start(run.partition..run.partition + 1, 1), 0),
    };
    let (schema, mut task) = (Arc::clone(&run.task.schema), run.task);
    task.schema = with_numbers(schema.fields(), &aggregation.numbered);
    let batches = async move {
        let (grouped, is_partial) = (grouped.get().await?, aggregation.writes_states);
        let shards = grouped.outputs[output].lock().take();
        let shards = shards.ok_or_else(|| internal_datafusion_err!("a partition was run twice"))?;
        let outputs = stream::iter(shards).map(move |shard| shard.into_output(&aggregation, &task));
        let restore = move |batch: Result<_>| grouped.strings.restore(batch?, &schema, is_partial);
        Result::<_>::Ok(outputs.try_flatten().map(restore))
    };
    Ok(stream::once(batches).try_flatten().boxed())
}

struct Grouped {
    /// The shards that each output partition returns.
    outputs: Vec<Mutex<Option<Vec<Shard>>>>,
    strings: Strings,
}

async fn group_all(
    aggregation: Arc<Aggregation>,
    inputs: Result<Vec<Batches>>,
    outputs: usize,
    task: Task,
) -> Result<Grouped> {
    let inputs = inputs?;
    let count = match inputs.len().max(outputs) {
        1 => 1,
        cores => (cores * SHARDS_PER_FEEDER)
            .next_power_of_two()
            .min(MOST_SHARDS),
    };
    let claim = |_| Claim::new(aggregation.name(), true, &task.context);
    let shards = Arc::new(Shards {
        claims: (0..inputs.len().max(1)).map(claim).collect(),
        inboxes: (0..count).map(|_| Mutex::default()).collect(),
        shards: (0..count).map(|_| Mutex::default()).collect(),
        dictionaries: Arc::new(Dictionaries::new(&aggregation, &task)?),
        aggregation: Arc::clone(&aggregation),
        task: task.clone(),
    });
    let feeders = inputs.into_iter().enumerate();
    let feeders = feeders.map(|(feeder, batches)| Arc::clone(&shards).feed(feeder, batches));
    let small = in_parallel(feeders.collect()).await?.into_iter().flatten();
    let _timer = task.time.timer();
    let mut dealt: Vec<_> = (0..outputs).map(|_| Vec::new()).collect();
    for (index, shard) in shards.finish(small.collect())?.into_iter().enumerate() {
        dealt[index % outputs].push(shard);
    }
    // Those in memory go first, to make room for merging the others.
    (dealt.iter_mut()).for_each(|shards| shards.sort_by_key(|shard| shard.spill.is_some()));
    Ok(Grouped {
        outputs: dealt
            .into_iter()
            .map(|shards| Mutex::new(Some(shards)))
            .collect(),
        strings: shards.dictionaries.finish()?,
    })
}

struct Shards {
    aggregation: Arc<Aggregation>,
    dictionaries: Arc<Dictionaries>,
    /// One for each feeder.
    claims: Vec<Claim>,
    inboxes: Vec<Mutex<Vec<Part>>>,
    shards: Vec<Mutex<Shard>>,
    task: Task,
}

/// The rows of a batch that belong to one shard.
type Part = (Arc<(KeyRows, Values)>, Range<usize>);

#[derive(Default)]
struct Shard {
    table: Option<Table>,
    spill: Option<Spill>,
}

impl Shards {
    /// Returns the feeder's own table if that has stayed small.
    async fn feed(self: Arc<Self>, feeder: usize, batches: Batches) -> Result<Option<Table>> {
        let mut reader = Reader::new(&self.aggregation, batches, &self.task);
        reader.dictionaries = Arc::clone(&self.dictionaries);
        let mut own = Some(Table::new(&self.aggregation, &self.claims[feeder])?);
        let is_distinct = self.aggregation.calls().iter().any(|it| it.is_distinct());
        while let Some(input) = reader.next().await? {
            let _timer = self.task.time.timer();
            let Some(table) = &mut own else {
                self.share(feeder, &input)?;
                continue;
            };
            let fits = table.add(&input)?;
            let most = match table.groups.is_direct() && !is_distinct {
                true => OWN_DIRECT_BYTES,
                false => OWN_BYTES,
            };
            if !fits || (table.bytes() > most && table.groups.count() > FEW_GROUPS) {
                self.give_up(feeder, own.take())?;
            }
        }
        let _timer = self.task.time.timer();
        let is_small =
            |table: &mut Table| table.groups.count() < SMALL_GROUPS && table.bytes() < OWN_BYTES;
        let small = own.take_if(|table| self.shards.len() == 1 || is_small(table));
        self.give_up(feeder, own)?;
        self.work_all(feeder)?;
        Ok(small.filter(|table| table.groups.count() > 0))
    }

    fn give_up(&self, feeder: usize, table: Option<Table>) -> Result<()> {
        let Some(states) = table.map(Table::into_states).transpose()? else {
            return Ok(());
        };
        slices(states, self.task.batch_rows()).try_for_each(|states| {
            self.share(
                feeder,
                &Input::of_states(&self.aggregation, states.into_parts().1),
            )
        })
    }

    fn share(&self, feeder: usize, input: &Input) -> Result<()> {
        let mut keys = self.aggregation.layout.encode(&input.keys)?;
        let (order, ends) = keys.sort_into_shards(self.shards.len())?;
        let rows = Arc::new((keys, input.values.reordered(&order)?));
        let (mut start, mut due) = (0, Vec::new());
        for (index, end) in ends.into_iter().enumerate() {
            let mut inbox = self.inboxes[index].lock();
            inbox.extend((start < end).then(|| (Arc::clone(&rows), start..end)));
            due.push(inbox.len());
            start = end;
        }
        for (index, waiting) in due.into_iter().enumerate() {
            let shard = match waiting / WAITING_PARTS {
                0 if index % self.claims.len() != feeder => None,
                0..4 => self.shards[index].try_lock(),
                _ => Some(self.shards[index].lock()),
            };
            shard.map_or(Ok(()), |mut shard| self.work(index, &mut shard))?;
        }
        Ok(())
    }

    fn work_all(&self, feeder: usize) -> Result<()> {
        let count = self.shards.len();
        for index in (0..count).map(|turn| (turn + feeder * SHARDS_PER_FEEDER) % count) {
            if !self.inboxes[index].lock().is_empty() {
                self.work(index, &mut self.shards[index].lock())?;
            }
        }
        Ok(())
    }

    /// Adds the parts that wait for a shard.
    fn work(&self, index: usize, shard: &mut Shard) -> Result<()> {
        let parts = std::mem::take(&mut *self.inboxes[index].lock());
        for (batch, rows) in parts {
            let table = match &mut shard.table {
                Some(table) => table,
                none => {
                    let claim = &self.claims[index % self.claims.len()];
                    none.insert(Table::new(&self.aggregation, claim)?)
                }
            };
            if !table.add_encoded(&batch.0, &batch.1, rows)? {
                shard.write_out(&self.aggregation, &self.task)?;
            }
        }
        Ok(())
    }

    /// The shards once all feeders have ended, with the groups of their `small` tables.
    fn finish(&self, mut small: Vec<Table>) -> Result<Vec<Shard>> {
        let is_used = |shard: &Shard| shard.table.is_some() || shard.spill.is_some();
        if self.shards.iter().any(|shard| is_used(&shard.lock())) {
            (small.into_iter()).try_for_each(|table| self.give_up(0, Some(table)))?;
            self.work_all(0)?;
            let shards = self.shards.iter();
            return Ok(shards
                .map(|shard| std::mem::take(&mut *shard.lock()))
                .collect());
        }
        let mut table = small.pop();
        if let Some(table) = &mut table {
            for other in small {
                let (_, columns, _) = other.into_states()?.into_parts();
                table.add(&Input::of_states(&self.aggregation, columns))?;
            }
        }
        Ok(vec![Shard { table, spill: None }])
    }
}

impl Shard {
    fn write_out(&mut self, aggregation: &Aggregation, task: &Task) -> Result<()> {
        let Some(states) = self.table.take().map(Table::into_states).transpose()? else {
            return Ok(());
        };
        let spill = self
            .spill
            .get_or_insert_with(|| Spill::new(aggregation, task));
        spill.write(&states, task)
    }

    fn into_output(mut self, aggregation: &Aggregation, task: &Task) -> Result<Batches> {
        if self.spill.is_some() {
            self.write_out(aggregation, task)?;
        }
        match (self.spill, self.table) {
            (Some(spill), _) => spill.merge(aggregation, task),
            (None, Some(table)) => table.into_output(task),
            (None, None) => Ok(stream::empty().boxed()),
        }
    }
}
