//! The hit ratio over time: a bar for each period, stacked by source.

use std::fmt::{self, Write};

use super::html::{counted, number, percent, share};
use crate::web::history::{MINUTES, PERIOD, PERIODS, Recent, Sources};

/// Each source's class, label and chunks, from the bottom of a bar up.
fn layers(chunks: Sources) -> [(&'static str, &'static str, u64); 3] {
    [
        ("local", "This node", chunks.local),
        ("peer", "A peer", chunks.peer),
        ("origin", "The origin", chunks.origin),
    ]
}

pub(super) fn write(out: &mut String, reads: &Recent) -> fmt::Result {
    write!(
        out,
        "<section id=reads><h2>Hit ratio</h2><p class=dim>Where this node's scans found their \
         chunks, every {PERIOD:?}. Nothing was read where there is no bar.</p>\
         <div class=card><div class=chart>\
         <div class=y-axis><span>100%</span><span>50%</span><span>0%</span></div>\
         <svg viewBox='0 0 {PERIODS} 100' preserveAspectRatio=none role=img \
         aria-label='The hit ratio over time'><path class=rule d='M0 0H{PERIODS}M0 50H{PERIODS}M0 100H{PERIODS}'/>",
    )?;
    for (x, period) in reads.periods.iter().enumerate() {
        if period.all() > 0 {
            bar(out, x, *period)?;
        }
    }
    write!(
        out,
        "</svg><div class=x-axis><span>{MINUTES} minutes ago</span><span>now</span></div></div>\
         <ul class=legend>"
    )?;
    for (class, label, chunks) in layers(reads.total) {
        write!(
            out,
            "<li class='key {class}'>{label} <span class=count>{}</span>",
            number(chunks)
        )?;
    }
    out.write_str("</ul></div></section>")
}

fn bar(out: &mut String, x: usize, chunks: Sources) -> fmt::Result {
    let (hits, all) = (share(chunks.hits(), chunks.all()), chunks.all());
    write!(out, "<g><title>{hits} of {}</title>", counted(all, "chunk"))?;
    let mut y = 100.0;
    for (class, _, part) in layers(chunks).into_iter().filter(|layer| layer.2 > 0) {
        let height = percent(part, all);
        y -= height;
        write!(
            out,
            "<rect class={class} x={x} y={y:.1} width=.8 height={height:.1} />"
        )?;
    }
    out.write_str("</g>")
}
