//! Random statements, each with one right answer.

use rand::prelude::*;

use super::table::WORDS;

const COLUMNS: [&str; 12] = [
    "id", "small", "big", "natural", "real", "price", "day", "moment", "flag", "word", "text",
    "part",
];

fn one_of(choices: &[&'static str], random: &mut StdRng) -> &'static str {
    choices.choose(random).unwrap()
}

/// Quoted, as some of the names are keywords.
fn column(random: &mut StdRng) -> String {
    format!("\"{}\"", one_of(&COLUMNS, random))
}

fn constant(column: &str, random: &mut StdRng) -> String {
    let number: i64 = if random.random_bool(0.7) {
        random.random_range(-60..100)
    } else {
        random.random_range(0..40_000)
    };
    match column.trim_matches('"') {
        "big" if random.random_bool(0.2) => {
            [i64::MAX, i64::MIN].choose(random).unwrap().to_string()
        }
        "real" if random.random_bool(0.3) => format!(
            "CAST('{}' AS DOUBLE)",
            one_of(&["NaN", "-0.0", "0.0", "inf"], random)
        ),
        "real" | "price" => format!("{:.2}", number as f64 / 4.0),
        "day" => format!("CAST({number}::INT AS DATE)"),
        "moment" => format!("to_timestamp_micros({})", number * 86_400_000_000),
        "flag" => random.random_bool(0.5).to_string(),
        "word" | "text" | "part" => format!("'{}'", one_of(&WORDS, random)),
        _ => number.to_string(),
    }
}

/// Plain DataFusion does not find -0.0 in a list that has 0.0, or the other way round. So it is
/// given both, which Hangar sees only as a comment.
pub fn for_oracle(sql: &str) -> String {
    sql.replace("/*", "").replace("*/", "")
}

fn condition(depth: u32, random: &mut StdRng) -> String {
    let name = column(random);
    let [a, b, c] = [(); 3].map(|()| constant(&name, random));
    let not = one_of(&["", "", "NOT "], random);
    match random.random_range(0..if depth == 0 { 9 } else { 14 }) {
        0..=3 => format!(
            "{name} {} {a}",
            one_of(&["=", "<>", "<", "<=", ">", ">="], random)
        ),
        4 => format!("{name} {not}BETWEEN {a} AND {b}"),
        5 => {
            let last = if random.random_bool(0.2) { "NULL" } else { &a };
            let is_zero = |it: &String| it == "0.00" || it.contains("0.0' AS");
            let zeros = match name == "\"real\"" && [&a, &b, &c].into_iter().any(is_zero) {
                true => "/*, 0.0, CAST('-0.0' AS DOUBLE)*/",
                false => "",
            };
            format!("{name} {not}IN ({a}, {b}, {c}, {last}{zeros})")
        }
        6 => format!("{name} IS {not}NULL"),
        7 => {
            let pattern = one_of(
                &["a%", "%bra", "%1%", "_", "%é%n%", "b\\%%", "%", "%view"],
                random,
            );
            format!(
                "{} {not}{} '{pattern}'",
                one_of(&["word", "\"text\"", "part"], random),
                one_of(&["LIKE", "LIKE", "ILIKE"], random)
            )
        }
        8 => {
            let others = [
                "small % 3 = 1",
                "small < big",
                "length(word) = 2",
                "list[1] > 5",
                "isnan(\"real\")",
                "flag",
                "word = part",
                "(small > 0) IS NOT TRUE",
            ];
            format!("({})", one_of(&others, random))
        }
        9..=11 => format!(
            "({} AND {})",
            condition(depth - 1, random),
            condition(depth - 1, random)
        ),
        _ => format!(
            "{not}({} OR {})",
            condition(depth - 1, random),
            condition(depth - 1, random)
        ),
    }
}

pub fn query(random: &mut StdRng) -> String {
    let (a, b) = (column(random), column(random));
    let filter = if random.random_bool(0.85) {
        condition(2, random)
    } else {
        "true".into()
    };
    let limit = random.random_range(1..30);
    match random.random_range(0..9) {
        0 => format!("SELECT id, list, {a} AS a FROM t WHERE {filter} AND id % 13 = 0"),
        1 => format!("SELECT count(*), count({a}), min({a}), max({b}) FROM t WHERE {filter}"),
        2 => format!("SELECT count(*), sum(id), sum(price), sum(small) FROM t WHERE {filter}"),
        3 => format!(
            "SELECT {} AS k, count({a}), sum(id) FROM t WHERE {filter} GROUP BY 1",
            one_of(&["word", "part", "flag", "small % 5"], random)
        ),
        4 | 5 => {
            let order = one_of(
                &["ASC", "DESC", "ASC NULLS FIRST", "DESC NULLS LAST"],
                random,
            );
            format!(
                "SELECT id, {a} AS a, {b} AS b FROM t WHERE {filter} ORDER BY a {order}, id LIMIT {limit}"
            )
        }
        6 => format!(
            "SELECT count(*) FROM (SELECT {a} FROM t WHERE {filter} LIMIT {} OFFSET {limit})",
            limit * 300
        ),
        7 => format!(
            "SELECT count(*), sum(id) FROM t WHERE {a} IN (SELECT {a} FROM t WHERE {filter} AND id % 97 = 0)"
        ),
        _ => {
            let (join, key) = (
                one_of(&["JOIN", "LEFT JOIN", "RIGHT JOIN"], random),
                one_of(&["small", "big", "id"], random),
            );
            format!(
                "SELECT count(*), sum(x.id), count(y.{b}) FROM (SELECT * FROM t WHERE {filter}) x {join} t y ON x.{key} = y.id"
            )
        }
    }
}

pub fn cache_statement(random: &mut StdRng) -> Option<String> {
    Some(match random.random_range(0..9) {
        0..=3 => "CACHE TABLE t".into(),
        4 => "CACHE LAZY TABLE t".into(),
        5 => format!(
            "CACHE SELECT list, {} FROM t WHERE {}",
            column(random),
            condition(0, random)
        ),
        6 => one_of(&["UNCACHE TABLE t", "REFRESH TABLE t"], random).into(),
        _ => return None,
    })
}
