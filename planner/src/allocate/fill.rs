//! Decides what is held, and places what has no node.
//!
//! Layers claim room in order of rank, as if the nodes were empty. One that is held claims it where
//! it is; one that is not may take the room of any that comes later. A held layer that finds its
//! room gone gets a second turn, as a newcomer.

use std::cmp::Reverse;

use super::board::Board;
use super::choose::Chooser;
use super::{AllocateOptions, setup};
use crate::model::demand::Demand;
use crate::model::layout::Rank;
use crate::model::table::total;

/// Heat is compared in this many steps to a doubling.
const HEAT_STEPS: u32 = 4;

/// Lower goes first, field by field.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    rank: Rank,
    replica_number: u32,
    layer: u32,
    heat: Reverse<u32>,
    is_newcomer: bool,
    /// When not everything fits, small tables go first: they cost little, and joins need them.
    table_class: u8,
    /// Large before small packs better. The classes are coarse, so that similar splits keep the
    /// order of their files, and a scan of neighbouring splits finds them on different nodes.
    size_class: Reverse<u8>,
    replica: usize,
}

/// Returns whether anything changed.
pub(super) fn fill(board: &mut Board<'_>, demands: &[&Demand], options: &AllocateOptions) -> bool {
    let mut changed = promote(board);
    if board
        .replicas
        .iter()
        .all(|replica| replica.held == replica.layers.len())
        && board
            .nodes
            .iter()
            .all(|node| node.load.bytes <= node.capacity)
    {
        return changed;
    }
    let capacities = board.nodes.iter().map(|node| node.capacity).collect();
    let mut chooser = Chooser::new(board, capacities, options);
    for turn in turns(board, demands) {
        let (replica, layer) = (turn.replica, turn.layer as usize);
        let (node, held) = (board.replicas[replica].node, board.replicas[replica].held);
        if turn.is_newcomer {
            let has_elder = turn.replica_number == 0 || board.replicas[replica - 1].held > 0;
            if held == layer && (layer > 0 || has_elder) {
                changed |= add_layer(board, &mut chooser, replica);
            }
        } else if let Some(node) = node.filter(|_| held > layer) {
            let bytes = board.bytes(replica, layer + 1) - board.bytes(replica, layer);
            if !chooser.claim(node, bytes) {
                board.set(replica, node, layer);
                changed = true;
            }
        }
    }
    changed
}

fn turns(board: &Board<'_>, demands: &[&Demand]) -> Vec<Turn> {
    let mut turns = Vec::with_capacity(board.layers.len());
    for (at, replica) in board.replicas.iter().enumerate() {
        let demand = demands[replica.split];
        let bytes = total(demand.parts.iter().map(|part| part.bytes)).max(1);
        let heat = heat_step(setup::heat(demand) / bytes as f64);
        let table_bytes = board.tables[replica.table].wanted.bytes.max(1);
        let table_class = if board.wanted.bytes > board.capacity {
            table_bytes.ilog2() as u8
        } else {
            0
        };
        for (number, layer) in board.layers[replica.layers.clone()].iter().enumerate() {
            let turn = |heat, is_newcomer| Turn {
                rank: layer.part.rank(),
                replica_number: (at - replica.family.start) as u32,
                layer: number as u32,
                heat: Reverse(heat),
                is_newcomer,
                table_class,
                size_class: Reverse((layer.part.bytes.max(1).ilog2() / 2) as u8),
                replica: at,
            };
            turns.push(turn(heat, true));
            if number < replica.held {
                // At equal rank, only a split that is over twice as hot displaces a held one.
                turns.push(turn(heat + HEAT_STEPS, false));
            }
        }
    }
    turns.sort_unstable();
    turns
}

/// A logarithm that is the same on every platform: the exponent and first bits of the number.
fn heat_step(heat_per_byte: f64) -> u32 {
    (heat_per_byte.abs().to_bits() >> (f64::MANTISSA_DIGITS - 1 - HEAT_STEPS.ilog2())) as u32
}

/// Gives a replica its next layer: where it is, or else on a node with room for all of it.
fn add_layer(board: &mut Board<'_>, chooser: &mut Chooser, replica: usize) -> bool {
    let (node, held) = (board.replicas[replica].node, board.replicas[replica].held);
    let (before, after) = (board.bytes(replica, held), board.bytes(replica, held + 1));
    if let Some(node) = node.filter(|&node| chooser.claim(node, after - before)) {
        board.set(replica, node, held + 1);
        return true;
    }
    let Some(target) = chooser.choose(board, replica, after) else {
        return false;
    };
    if let Some(node) = node {
        if !board.stays_apart(replica, node, target) {
            return false;
        }
        chooser.release(board, node, before);
    }
    chooser.claim(target, after);
    board.set(replica, target, held + 1);
    true
}

/// Renumbers replicas after a loss, so that a split's only copy ranks as a first one.
fn promote(board: &mut Board<'_>) -> bool {
    let mut changed = false;
    for replica in 0..board.replicas.len() {
        if board.replicas[replica].node.is_some() {
            continue;
        }
        let mut younger = replica + 1..board.replicas[replica].family.end;
        let Some((heir, node)) = younger.find_map(|at| Some((at, board.replicas[at].node?))) else {
            continue;
        };
        let alike = board.replicas[heir].layers.len() == board.replicas[replica].layers.len();
        let held = if alike { board.replicas[heir].held } else { 1 };
        board.set(heir, node, 0);
        board.set(replica, node, held);
        board.replicas[replica].home = board.replicas[heir].home.take();
        changed = true;
    }
    changed
}
