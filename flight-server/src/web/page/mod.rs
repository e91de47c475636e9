//! The status page, as HTML with no script and no outside asset.

mod chart;
mod html;
mod nodes;
mod tables;

use std::fmt::{self, Write};

use hangar_cluster::{ClusterState, NodeId, NodeStatus};
use hangar_planner::format_size;

use self::html::{Text, counted, fault, number, share};
use super::history::{MINUTES, Recent};
use super::palette::Palette;
use super::survey::Survey;
use crate::service::status::ClusterStatus;

/// The query string that stops the page from reloading itself.
pub(super) const PAUSED: &str = "paused";
const RELOAD_SECONDS: u32 = 10;

pub(super) struct Page<'a> {
    /// The node that answers.
    pub(super) node: &'a str,
    pub(super) state: &'a ClusterState,
    pub(super) status: &'a ClusterStatus,
    pub(super) survey: &'a Survey,
    pub(super) reads: &'a Recent,
    pub(super) paused: bool,
}

impl Page<'_> {
    pub(super) fn render(&self) -> Result<String, fmt::Error> {
        let mut out = String::new();
        self.head(&mut out)?;
        out.push_str("<main>");
        if let Some(outage) = &self.state.outage {
            let text = format!("The control plane is out of reach, so this may be old: {outage}");
            fault(&mut out, &text)?;
        }
        self.summary(&mut out)?;
        nodes::write(&mut out, self)?;
        chart::write(&mut out, self.reads)?;
        tables::write(&mut out, self)?;
        out.push_str("</main>");
        Ok(out)
    }

    fn head(&self, out: &mut String) -> fmt::Result {
        let (reload, switch) = match self.paused {
            true => (String::new(), "<a href='?'>Resume</a>".to_owned()),
            false => (
                format!("<meta http-equiv=refresh content={RELOAD_SECONDS}>"),
                format!("<a href='?{PAUSED}'>Pause</a>"),
            ),
        };
        write!(
            out,
            "<!doctype html><html lang=en><meta charset=utf-8><title>Hangar: {node}</title>\
             <meta name=viewport content='width=device-width'><link rel=icon href='data:,'>{reload}\
             <style>{style}</style><header><h1>Hangar</h1>\
             <p class=dim>{version} · seen from {node} at <time>{now}</time> · {switch}</p></header>",
            node = Text(self.node),
            style = include_str!("page.css"),
            version = Text(&self.status.version),
            now = humantime::format_rfc3339_seconds(std::time::SystemTime::now()),
        )
    }

    fn summary(&self, out: &mut String) -> fmt::Result {
        let Self { state, status, .. } = self;
        let sum = |values: &mut dyn Iterator<Item = u64>| values.fold(0, u64::saturating_add);
        let live = || state.nodes.values();
        let serving = live()
            .filter(|it| it.status != NodeStatus::Draining)
            .count();
        let known = Palette::of(state).nodes().count();
        let coordinator = state.coordinator.as_ref().map_or("none", NodeId::as_str);
        let used = sum(&mut live().map(|node| node.used_bytes));
        let capacity = sum(&mut live().map(|node| node.capacity_bytes));
        let built = sum(&mut status.tables.iter().map(|table| table.built));
        let planned = state.plan.assignments().len() as u64;
        let reads = self.reads.total;
        let share_or_dash = |part, whole| match whole {
            0 => "–".to_owned(),
            _ => share(part, whole),
        };

        out.push_str("<dl class=tiles>");
        for (name, figure, detail) in [
            (
                "Nodes serving",
                format!("{serving} of {known}"),
                format!("coordinator {}", Text(coordinator)),
            ),
            (
                "Cache used",
                format_size(used),
                format!("{} of {}", share(used, capacity), format_size(capacity)),
            ),
            (
                "Plan built",
                share_or_dash(built, planned),
                format!(
                    "{} of {}, plan {}",
                    number(built),
                    counted(planned, "split"),
                    state.plan.cache_version()
                ),
            ),
            (
                "Hit ratio",
                share_or_dash(reads.hits(), reads.all()),
                format!("this node, {MINUTES} minutes"),
            ),
        ] {
            write!(
                out,
                "<div><dt>{name}<dd class=figure>{figure}<dd>{detail}</div>"
            )?;
        }
        out.write_str("</dl>")
    }
}
