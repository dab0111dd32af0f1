//! Carrying out orders for their target, which is suspended meanwhile.

use throng_base::Time;
use throng_datatype::Reducer;
use throng_mpi_types::BuiltinOp;
use throng_process::Memory;

use super::locks::{Claim, Lock};
use super::protocol::{Answer, Order, Refusal, decode, encode};
use super::{Action, Exposed, Window};
use crate::p2p::service::{Service, ServiceMessage};
use crate::sched::WorldRank;
use crate::sched::rank::State;
use crate::sim::Sim;

/// Reads or changes the target's memory, and appends what the origin is to get to `fetched`.
fn access(
    exposed: &Exposed,
    memory: Memory,
    action: &Action,
    data: &[u8],
    fetched: &mut Vec<u8>,
) -> Result<(), String> {
    let (Action::Put(place)
    | Action::Get(place)
    | Action::Accumulate { place, .. }
    | Action::CompareAndSwap(place)) = action
    else {
        return Ok(());
    };
    let address = exposed.locate(place)?;
    let read = |into: &mut Vec<u8>| place.typemap.pack(memory, address, place.count, into);
    let write = |bytes: &[u8]| place.typemap.unpack(memory, address, place.count, bytes);
    match *action {
        Action::Get(_) => read(fetched),
        Action::Accumulate { op, element, fetch, .. } => {
            if fetch {
                read(fetched);
            }
            if op == BuiltinOp::Replace {
                write(data);
            } else {
                let mut combined = vec![0; data.len()];
                place.typemap.pack_range(memory, address, 0, &mut combined);
                Reducer::new(op, element)
                    .expect("the origin checked the operation")
                    .apply(data, &mut combined);
                write(&combined);
            }
        }
        Action::CompareAndSwap(_) => {
            let (new, expected) = data.split_at(data.len() / 2);
            read(fetched);
            if fetched.ends_with(expected) {
                write(new);
            }
        }
        _ => write(data),
    }
    Ok(())
}

impl Sim {
    /// A rank that the time limit stopped keeps its memory for one-sided calls, unlike one that exited.
    pub(super) fn has_memory(&self) -> bool {
        let rank = self.rank();
        rank.thread.state != State::Done
            || (rank.thread.call.is_some() && rank.thread.clock > self.recorder.pulse.time_limit)
    }

    pub(super) fn ordered_window(&mut self, context: u64) -> &mut Window {
        let slot = self.window_slot(context);
        self.rma.windows.get_mut(self.current, slot).expect("a window outlives its orders")
    }

    pub(crate) fn serve_rma_order(&mut self, message: ServiceMessage) {
        let (order, data) = decode::<Order>(&message.payload);
        let (context, now) = (order.context, message.time);
        if self.failures.any() && self.refuses(message.from, &order, now) {
            return;
        }
        // An origin always waits for the gate, so only the first lock holds orders back.
        if let Some(backlog) = self.ordered_window(context).locks[0].backlog(message.from) {
            return backlog.push(message);
        }
        let cause = order.provenance.cause;
        self.carry_out(message.from, order, data, now);
        while let Some((claim, backlog)) =
            self.ordered_window(context).locks.iter_mut().find_map(Lock::grant_next)
        {
            self.answer_order(
                claim.origin,
                encode(&Answer { ticket: claim.ticket, refusal: None, cause }, 0),
                0,
                now,
            );
            for waiting in backlog {
                let (order, data) = decode(&waiting.payload);
                self.carry_out(claim.origin, order, data, now);
            }
        }
    }

    fn carry_out(
        &mut self,
        origin: WorldRank,
        Order { context, ticket, action, provenance }: Order,
        data: &[u8],
        now: Time,
    ) {
        let memory = self.has_memory().then(|| Memory::of(self.current.0));
        let window = self.ordered_window(context);
        match action {
            Action::Lock(kind) if !window.locks[kind.lock()].claim(Claim { origin, kind, ticket }) => return,
            Action::Unlock(kind) => window.locks[kind.lock()].release(),
            _ if !data.is_empty() => window.last_written = now,
            _ => {}
        }
        let cause = provenance.awaited_write(&action, origin, window.causes.as_deref());
        let mut answer = encode(&Answer { ticket, refusal: None, cause }, 0);
        let header = answer.len();
        let memory = memory.ok_or_else(|| "it has ended".to_owned());
        match memory.and_then(|memory| access(&window.exposed, memory, &action, data, &mut answer)) {
            Ok(()) => {
                provenance.note_write(&action, [data, &answer[header..]], now, &mut window.causes);
                let fetched = answer.len() - header;
                if !data.is_empty() {
                    self.window_written(now);
                    self.wake_watchers(now);
                }
                self.answer_order(origin, answer, fetched as u64, now);
            }
            Err(cause) => self.answer_order(
                origin,
                encode(&Answer { ticket, refusal: Some(Refusal::Outside(cause)), cause: None }, 0),
                0,
                now,
            ),
        }
    }

    pub(super) fn answer_order(&mut self, to: WorldRank, payload: Vec<u8>, data_bytes: u64, now: Time) {
        let from = self.world_rank();
        let time = self.service_arrival(from, to, data_bytes, now);
        if data_bytes > 0 {
            self.observe_send(to, data_bytes);
        }
        let answer = ServiceMessage { service: Service::RmaAnswer, from, to, time, payload };
        // A bare acknowledgement does not queue behind data.
        if data_bytes > 0 { self.send_across(answer, data_bytes, now) } else { self.send_service(answer) }
    }
}
