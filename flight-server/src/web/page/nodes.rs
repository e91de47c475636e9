//! The nodes and their fill.

use std::fmt::{self, Write};

use hangar_cluster::{NodeInfo, flight_location};
use hangar_planner::format_size;

use super::Page;
use super::html::{Text, bar, counted};
use crate::web::palette::Palette;

pub(super) fn write(out: &mut String, page: &Page) -> fmt::Result {
    out.push_str(
        "<section id=nodes><h2>Nodes</h2><table class=card>\
         <thead><tr><th>Node<th>Status<th>Address<th>Fill<tbody>",
    );
    for (id, colour) in Palette::of(page.state).nodes() {
        let name = Text(id.as_str());
        write!(out, "<tr class=n{colour}><th><span class=key>{name}</span>")?;
        match page.state.nodes.get(id) {
            Some(node) => live(out, node)?,
            None => out.push_str(
                "<td><span class='status missing'>missing</span>\
                 <td colspan=2 class=dim>It keeps its share until the grace period ends.",
            ),
        }
    }
    out.write_str("</table></section>")
}

fn live(out: &mut String, node: &NodeInfo) -> fmt::Result {
    write!(out, "<td><span class='status {0}'>{0}</span>", node.status)?;
    let pending = node.builds.values().map(|build| build.pending());
    if let pending @ 1.. = pending.fold(0, u64::saturating_add) {
        write!(
            out,
            " <span class=dim>{} to go</span>",
            counted(pending, "split")
        )?;
    }
    write!(
        out,
        "<td class=dim>{}",
        Text(&flight_location(&node.address))
    )?;
    if let Some(zone) = &node.zone {
        write!(out, " · zone {}", Text(zone))?;
    }
    write!(
        out,
        "<td><div class=meter>{}<span>{} of {}</span></div>",
        bar(node.used_bytes, node.capacity_bytes),
        format_size(node.used_bytes),
        format_size(node.capacity_bytes),
    )
}
