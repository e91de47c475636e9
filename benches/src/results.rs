//! What the result cache saves on a hit, and what it costs on a miss.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use hangar_datafusion::{Reuse, Session, SessionOptions};
use hangar_testkit::answers::{self, Rows, compare_rows};
use hangar_testkit::tpch::{self, Query};

use crate::args::{Args, Dataset};
use crate::data::Data;
use crate::engines::{Embedded, query};
use crate::process::cores;
use crate::report::{figure, median, millis, print_table};

const WEEK: &str = "SELECT l_orderkey, l_quantity, l_shipdate, l_shipmode FROM lineitem \
    WHERE l_shipdate BETWEEN DATE '1995-03-01' AND DATE '1995-03-07'";

/// One way to run a query, and how the result cache must then have taken part.
struct Way {
    session: Session,
    reuse: Option<Reuse>,
    samples: Vec<f64>,
}

pub async fn run(args: &Args) -> Result<()> {
    let data = Data::prepare(args, Dataset::Tpch, |table| table == "lineitem")?;
    let node = Embedded::over(args, &data).await?;
    node.cache(&data.tables).await?;
    let off = node.session("0s")?;
    let mut queries = tpch::queries_at(args.scale);
    queries.retain(|query| ["q1", "q6"].contains(&query.name.as_str()));
    queries.push(Query {
        name: "week".into(),
        sql: WEEK.into(),
    });
    queries.push(Query {
        name: "week, narrowed".into(),
        sql: format!("{WEEK} AND l_quantity > 45 AND l_shipmode = 'AIR'"),
    });
    println!(
        "Scale {}, {} cores, medians of {} runs on warm chunks, in milliseconds.",
        args.scale,
        cores(),
        args.repeats
    );

    let heading = [
        "query",
        "cache off",
        "miss",
        "a miss adds",
        "hit",
        "a hit is faster by",
    ];
    let mut table = vec![heading.map(String::from).to_vec()];
    for Query { name, sql } in &queries {
        // Every entry is too old for this client, so it does all the work of a miss each time.
        let missing = off.hangar().session(SessionOptions::default())?;
        missing.set("hangar.result_ttl", "1ns")?;
        let hitting = off.hangar().session(SessionOptions::default())?;
        let is_narrowed = sql.starts_with(WEEK) && sql != WEEK;
        query(&hitting, if is_narrowed { WEEK } else { sql }).await?;
        let hit = if is_narrowed {
            Reuse::Subsumed
        } else {
            Reuse::Exact
        };

        let ways = [(off.clone(), None), (missing, None), (hitting, Some(hit))];
        let ways = ways.map(|(session, reuse)| Way {
            session,
            reuse,
            samples: Vec::new(),
        });
        let [plain, miss, hit] = measure(ways, sql, args.repeats)
            .await
            .context(name.clone())?;
        table.push(vec![
            name.clone(),
            figure(plain),
            figure(miss),
            format!("{:+.1}%", (miss / plain - 1.0) * 100.0),
            figure(hit),
            format!("{}x", figure(plain / hit)),
        ]);
    }
    print_table(&table);
    println!("\nEvery answer agrees with the one that the result cache had no part in.");
    node.stop().await;
    Ok(())
}

async fn measure(mut ways: [Way; 3], sql: &str, repeats: u16) -> Result<[f64; 3]> {
    let expected: Rows = answers::rows(&query(&ways[0].session, sql).await?)?;
    for round in 0..=repeats {
        // The two that execute take turns to go first.
        for index in if round % 2 == 0 { [0, 1, 2] } else { [1, 0, 2] } {
            let way = &mut ways[index];
            let start = Instant::now();
            let rows = way.session.sql(sql).await?;
            let reuse = rows.reuse();
            let batches = rows.collect_batches().await?;
            way.samples
                .extend((round > 0).then(|| millis(start.elapsed())));
            ensure!(
                reuse == way.reuse,
                "expected {:?}, got {reuse:?}",
                way.reuse
            );
            compare_rows(expected.clone(), answers::rows(&batches)?)?;
        }
    }
    Ok(ways.map(|way| median(way.samples)))
}
