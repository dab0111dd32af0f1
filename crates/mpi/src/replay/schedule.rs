//! Follows one rank's graph of a GOAL schedule, starting each operation once those that it needs allow.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use throng_base::Time;
use throng_mpi_types::{CommId, MpiResult, Peer, Status, Tag};
use throng_recording::foreign::Operation;

use super::Site;
use super::arguments::BYTE;
use super::script::{Script, damage};
use crate::cx::Cx;
use crate::objects::hollow;
use crate::p2p::request::{RequestSlot, Work};
use crate::p2p::transfer::SendMode;

struct Node {
    operation: Operation,
    size: i64,
    peer: Peer,
    tag: Tag,
    processor: usize,
    /// Where in `dependents` those are that need it to have started, and to be done.
    on_start: Range<usize>,
    on_end: Range<usize>,
}

#[derive(Default)]
struct Graph {
    nodes: Vec<Node>,
    dependents: Vec<usize>,
    /// How many things each node still needs.
    needs: Vec<u32>,
    ready: BinaryHeap<Reverse<(Operation, usize)>>,
    /// Nodes that have started, with their requests.
    open: Vec<(usize, RequestSlot)>,
    /// When each processor is free. Empty for a rank that has only one, which is its clock.
    processors: Vec<Time>,
}

impl Graph {
    fn read(script: &mut Script) -> MpiResult<Box<Graph>> {
        let (count, mut graph) = (script.length()?, Box::<Graph>::default());
        graph.needs = vec![0; count];
        graph.nodes.reserve(count);
        for at in 0..count {
            let (operation, size) = (Operation::ALL[script.below(3)?], script.number()?);
            let (peer, tag, processor) = (script.number()?, script.number()?, script.below(1 << 16)?);
            let (on_start, on_end) = (graph.read_dependents(script, at)?, graph.read_dependents(script, at)?);
            if processor > 0 && processor >= graph.processors.len() {
                graph.processors.resize(processor + 1, Time::ZERO);
            }
            graph.nodes.push(Node { operation, size, peer, tag, processor, on_start, on_end });
        }
        let free = (0..count).filter(|at| graph.needs[*at] == 0);
        graph.ready = free.map(|at| Reverse((graph.nodes[at].operation, at))).collect();
        Ok(graph)
    }

    fn read_dependents(&mut self, script: &mut Script, of: usize) -> MpiResult<Range<usize>> {
        let first = self.dependents.len();
        for _ in 0..script.length()? {
            let dependent = of.wrapping_add_signed(script.number::<i64>()? as isize);
            *self.needs.get_mut(dependent).ok_or_else(|| damage(script))? += 1;
            self.dependents.push(dependent);
        }
        Ok(first..self.dependents.len())
    }

    fn release(&mut self, dependents: Range<usize>) {
        for &at in &self.dependents[dependents] {
            self.needs[at] -= 1;
            if self.needs[at] == 0 {
                self.ready.push(Reverse((self.nodes[at].operation, at)));
            }
        }
    }

    fn end(&mut self, at: usize) {
        self.release(self.nodes[at].on_end.clone());
    }

    fn send(&mut self, cx: &mut Cx, at: usize) -> MpiResult<()> {
        cx.respect_budget();
        let Node { size, peer, tag, .. } = self.nodes[at];
        let (route, data) = (
            cx.objects.route_to(CommId::World, peer, tag)?,
            cx.objects.buffer(hollow::outgoing(), size, BYTE)?,
        );
        match route.and_then(|route| cx.send(CommId::World, route, &data, SendMode::Standard)) {
            Some(request) => self.open.push((at, request)),
            None => self.end(at),
        }
        Ok(())
    }

    fn receive(&mut self, cx: &mut Cx, at: usize) -> MpiResult<()> {
        let pattern = cx.objects.pattern_of(CommId::World, self.nodes[at].peer, self.nodes[at].tag)?;
        let room = cx.objects.buffer(hollow::incoming(), hollow::ROOM, BYTE)?;
        self.open.push((at, cx.start_receive(CommId::World, pattern, room)));
        Ok(())
    }

    fn compute(&mut self, cx: &mut Cx, at: usize, work: Time) {
        let Some(free) = self.processors.get_mut(self.nodes[at].processor) else {
            let span = cx.pass_time(work, Time::ZERO);
            cx.observe_computation(span);
            return self.end(at);
        };
        let start = cx.now().max(*free);
        *free = start + cx.machine.charged(cx.world_rank().0, start, work);
        self.open.push((at, cx.completed_request(CommId::World, Work::Report(Status::EMPTY), *free)));
    }

    /// Finishes open operations in the order in which they are done, up to one that may let another start.
    fn wait(&mut self, cx: &mut Cx) -> MpiResult<()> {
        let dependents = |&(at, _): &(usize, RequestSlot)| &self.dependents[self.nodes[at].on_end.clone()];
        let entered = cx.now();
        let finished = if self.open.iter().all(|open| dependents(open) == dependents(&self.open[0])) {
            self.open.iter().for_each(|(_, request)| cx.mark(*request));
            cx.wait_for_marked();
            self.open.sort_by_key(|(_, request)| cx.requests[*request].done);
            self.open.len()
        } else {
            cx.wait_for_any(&self.open);
            let now = cx.now();
            self.open.sort_by_key(|(_, request)| {
                Some(&cx.requests[*request]).filter(|it| it.done_by(now)).map_or(Time::NEVER, |it| it.done)
            });
            // Finishing moves the clock over the wait again, and so tells the recorder what it was for.
            cx.thread_mut().clock = entered;
            1
        };
        for position in 0..finished {
            let (at, request) = self.open[position];
            cx.finish(request).1?;
            self.end(at);
        }
        self.open.drain(..finished);
        Ok(())
    }
}

#[inline(never)]
pub(super) fn follow(cx: &mut Cx, script: &mut Script, sites: &[Site]) -> MpiResult<()> {
    let mut site = || script.below(sites.len() as i64).map(|site| &sites[site]);
    let (send, receive, wait) = (site()?, site()?, site()?);
    let mut graph = Graph::read(script)?;
    loop {
        while let Some(Reverse((operation, at))) = graph.ready.pop() {
            graph.release(graph.nodes[at].on_start.clone());
            match operation {
                Operation::Send => send.enter(|cx| graph.send(cx, at)),
                Operation::Receive => receive.enter(|cx| graph.receive(cx, at)),
                Operation::Calc => {
                    let work = script.stage.scaled(Time::from_nanos(graph.nodes[at].size as u64));
                    graph.compute(cx, at, work);
                }
            }
        }
        if graph.open.is_empty() {
            return Ok(());
        }
        wait.enter(|cx| graph.wait(cx));
    }
}
