//! Finds the instructions that a load from global memory can stall, in the order that ptxas would
//! give them. Two habits of ptxas decide that, and its SASS shows both.
//!
//! - Within a *region*, which is straight code with no barrier or fence, it issues each load as early
//!   as the address and its registers allow. It turns short branches into predicates first.
//! - A load that is first used in a later region is *carried*. All of those share one scoreboard, so
//!   an instruction that needs one of them waits for the newest.

use std::collections::BTreeSet;

use super::opcode::Opcode;
use super::undefined::Uses;
use super::{Action, Instruction};
use crate::caches::Route;
use crate::machine::latency::{Dependence, Placement, Role};
use crate::machine::registers::Register;

/// The most instructions that a branch may skip and still become a predicate.
const LONGEST_PREDICATED: usize = 16;

type Rows = BTreeSet<u32>;

/// An instruction, as far as waits go. The row after the last stands for all of shared memory.
struct Node<'a> {
    opcode: Opcode<'a>,
    route: Option<Route>,
    is_copy: bool,
    read: Vec<u32>,
    written: Vec<u32>,
}

/// `uses` has an entry for each instruction of `code`. Returns the route of each site.
pub fn attach(code: &mut [Instruction], uses: &[Uses], rows: u32) -> Vec<Route> {
    let nodes = Vec::from_iter(uses.iter().map(|uses| Node::new(uses, rows)));
    let opens = region_starts(code, &nodes);
    let placements = Vec::from_iter(
        (0..nodes.len()).map(|at| place(&nodes, &opens, at, code[at].guard.is_some())),
    );
    let (drains, tracked) = (drains(code, &nodes, &placements), tracked(&nodes, rows));
    let reached = |rows: &[u32]| {
        Vec::from_iter(rows.iter().filter(|&&row| tracked[row as usize]).map(|&row| Register(row)))
    };
    // The first site is for what is left when the numbers run out.
    let mut routes = vec![Route::Cached];
    for (at, (instruction, node)) in code.iter_mut().zip(&nodes).enumerate() {
        let role = match node.route {
            Some(route) => {
                let site = u16::try_from(routes.len()).inspect(|_| routes.push(route));
                Role::Access { site: site.unwrap_or(0), placement: placements[at] }
            }
            None if node.is_copy => Role::Copy,
            None if node.opcode.is_multiply() => Role::Multiply,
            None => Role::Other,
        };
        let (read, written) = (reached(&node.read), reached(&node.written));
        let is_idle = matches!(role, Role::Copy | Role::Other) && read.len() + written.len() == 0;
        if !is_idle || opens[at] {
            let (opens_region, drains) = (opens[at], drains[at]);
            instruction.dependence =
                Some(Box::new(Dependence { role, opens_region, drains, read, written }));
        }
    }
    routes
}

impl<'a> Node<'a> {
    fn new(uses: &Uses<'a>, shared_row: u32) -> Self {
        let opcode = Opcode(uses.opcode);
        let [mut read, mut written] =
            [&uses.read, &uses.written].map(|rows| Vec::from_iter(rows.iter().map(|row| row.0)));
        if opcode.has(&["shared"]) && (opcode.loads() || opcode.stores()) {
            read.push(shared_row);
            written.extend(opcode.stores().then_some(shared_row));
        }
        Self { opcode, route: opcode.route(), is_copy: opcode.is_copy(), read, written }
    }

    fn reads_any(&self, rows: &Rows) -> bool {
        self.read.iter().any(|row| rows.contains(row))
    }
}

/// For each instruction and for the end, whether a region starts there.
fn region_starts(code: &[Instruction], nodes: &[Node]) -> Vec<bool> {
    let is_arithmetic = |at: usize| {
        let goes_on = match code[at].action {
            Action::Compute(_) => true,
            Action::Branch(target) => (at + 1..=at + LONGEST_PREDICATED).contains(&target),
            _ => false,
        };
        goes_on && nodes[at].route.is_none()
    };
    let mut opens = vec![false; code.len() + 1];
    (opens[0], opens[code.len()]) = (true, true);
    for (at, instruction) in code.iter().enumerate() {
        match instruction.action {
            Action::Branch(target) if is_arithmetic(at) && (at..target).all(is_arithmetic) => {}
            Action::Branch(target) => (opens[at + 1], opens[target]) = (true, true),
            Action::Exit => opens[at + 1] = true,
            _ => opens[at + 1] |= nodes[at].opcode.is_fence(),
        }
    }
    opens
}

fn place(nodes: &[Node], opens: &[bool], at: usize, is_guarded: bool) -> Placement {
    let Node { opcode, route, written, .. } = &nodes[at];
    if route.is_none() || written.is_empty() {
        return Placement::Fixed;
    }
    // Only a read-only load passes a store, which may be to the same address.
    let before = (0..at).rev().take_while(|&earlier| !opens[earlier + 1]);
    let may_alias = |earlier: usize| nodes[earlier].route == Some(Route::Store);
    let moves = !opcode.is_fence() && (opcode.has(&["nc"]) || !before.into_iter().any(may_alias));

    let mut holding = Rows::from_iter(written.iter().copied());
    for later in (at + 1..).take_while(|&later| !opens[later]).map(|later| &nodes[later]) {
        match later.reads_any(&holding) {
            true if later.is_copy => holding.extend(&later.written),
            // A guarded load keeps its register either way, so nothing is saved by delaying it.
            true if moves && !is_guarded => return Placement::Early,
            true => return Placement::Fixed,
            false => {}
        }
    }
    Placement::Carried { moves }
}

/// For each instruction, whether on some way to it a carried load that it reads has not been waited for.
fn drains(code: &[Instruction], nodes: &[Node], placements: &[Placement]) -> Vec<bool> {
    let mut drains = vec![false; code.len()];
    // The rows that may be in flight before each instruction that has been reached.
    let mut before: Vec<Option<Rows>> = vec![None; code.len()];
    let mut pending = vec![(0, Rows::new())];
    while let Some((at, mut flying)) = pending.pop() {
        let Some(known) = before.get_mut(at) else { continue };
        if known.as_ref().is_some_and(|known| known.is_superset(&flying)) {
            continue;
        }
        flying.extend(known.iter().flatten());
        *known = Some(flying.clone());

        let (node, always) = (&nodes[at], code[at].guard.is_none());
        let needs_one = node.reads_any(&flying);
        if needs_one && !node.is_copy {
            drains[at] = true;
            flying.clear();
        }
        if matches!(placements[at], Placement::Carried { .. }) || needs_one && node.is_copy {
            flying.extend(&node.written);
        } else if always {
            node.written.iter().for_each(|row| _ = flying.remove(row));
        }
        if let Action::Branch(target) = code[at].action {
            pending.push((target, flying.clone()));
        }
        if !(always && matches!(code[at].action, Action::Branch(_) | Action::Exit)) {
            pending.push((at + 1, flying));
        }
    }
    drains
}

/// For each row, whether its arrival is followed: that of a loaded value, of a copy of one, or of a
/// step on the way from one to the address of another load.
fn tracked(nodes: &[Node], rows: u32) -> Vec<bool> {
    let any = |rows: &[u32], marked: &[bool]| rows.iter().any(|&row| marked[row as usize]);
    let addresses = spread(nodes, rows, |node, marked| {
        let loads = node.route.is_some() && !node.written.is_empty();
        (loads || any(&node.written, marked)).then_some(&node.read)
    });
    spread(nodes, rows, |node, marked| {
        let passes_on = node.is_copy || any(&node.written, &addresses);
        (node.route.is_some() || passes_on && any(&node.read, marked)).then_some(&node.written)
    })
}

/// Marks the rows that `step` names for any node, given those that are marked, until no more come.
fn spread<'a>(
    nodes: &'a [Node],
    rows: u32,
    step: impl Fn(&'a Node, &[bool]) -> Option<&'a Vec<u32>>,
) -> Vec<bool> {
    let (mut marked, mut changed) = (vec![false; rows as usize + 1], true);
    while std::mem::take(&mut changed) {
        for node in nodes {
            for &row in step(node, &marked).into_iter().flatten() {
                changed |= !std::mem::replace(&mut marked[row as usize], true);
            }
        }
    }
    marked
}
