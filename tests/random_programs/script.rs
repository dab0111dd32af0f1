//! Random MPI programs, as scripts for `programs/core/script.c`.

use std::fmt::Write;

use fastrand::Rng;

/// A wildcard source or tag.
pub const ANY: i32 = -1;

/// One line of a script. `which` is a communicator (0 the world, 1 the last split), or a time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Op {
    pub name: &'static str,
    pub which: i32,
    pub peer: i32,
    pub tag: i32,
    pub words: i32,
    /// For a cancel: the position of its receive among the rank's open requests. For a loop of probes: after
    /// how many turns, or nanoseconds, it gives up.
    pub slot: usize,
}

/// The largest message. With `Features::rendezvous` it is over the machine's eager limit.
pub const LARGE: i32 = 512;

/// What a program may do.
#[derive(Clone, Copy, Debug, Default)]
pub struct Features {
    /// Results may depend on time.
    pub timed: bool,
    /// A large send waits for its receive.
    pub rendezvous: bool,
    pub cancels: Cancels,
}

/// Which receives are cancelled. Each includes those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cancels {
    #[default]
    None,
    /// Any that names its source, while all messages are of one size and no sender waits for its match.
    Named,
    /// Also wildcards.
    Wildcards,
    /// Also while small messages overtake large ones.
    Overtaken,
    /// Also while senders wait for their match.
    All,
}

/// Each rank's operations.
pub struct Script(pub Vec<Vec<Op>>);

impl Script {
    pub fn text(&self) -> String {
        let mut text = String::new();
        for (rank, ops) in self.0.iter().enumerate() {
            for Op { name, which, peer, tag, words, slot } in ops {
                writeln!(text, "{rank} {name} {which} {peer} {tag} {words} {slot}").unwrap();
            }
        }
        text
    }
}

struct Writer {
    random: Rng,
    ops: Vec<Vec<Op>>,
    /// The groups of the last split, each in its communicator's order.
    groups: Vec<Vec<usize>>,
    splits: i32,
    /// How many requests each rank has started since it last completed them.
    open: Vec<usize>,
    features: Features,
}

/// A program in phases. Each phase's receives can always be satisfied, whatever the timing.
pub fn generate(seed: u64, ranks: usize, phases: i32, features: Features) -> Script {
    let mut writer = Writer {
        random: Rng::with_seed(seed),
        ops: vec![vec![]; ranks],
        groups: vec![],
        splits: 0,
        open: vec![0; ranks],
        features,
    };
    writer.split();
    for phase in 0..phases {
        let which = writer.random.i32(0..2);
        let groups = if which == 0 { vec![(0..ranks).collect()] } else { writer.groups.clone() };
        match writer.random.u32(0..12) {
            0 => writer.split(),
            1..4 => groups.iter().for_each(|group| writer.collective(which, group)),
            4 => groups.iter().for_each(|group| writer.chain(which, group, 2 * phase)),
            _ => groups.iter().for_each(|group| writer.exchange(which, group, 2 * phase)),
        }
    }
    Script(writer.ops)
}

impl Writer {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    /// Few distinct delays, so that ties are common.
    fn push(&mut self, rank: usize, op: Op) {
        if self.random.u32(0..3) == 0 {
            let (name, which) =
                (self.pick(&["compute", "sleep"]), self.pick(&[50, 500, 1000, 1000, 3000, 8000, 20000]));
            self.ops[rank].push(Op { name, which, ..Op::default() });
        }
        self.open[rank] += usize::from(["isend", "issend", "irecv"].contains(&op.name));
        self.ops[rank].push(op);
    }

    fn split(&mut self) {
        self.splits += 1;
        let choices: Vec<(i32, i32)> =
            self.ops.iter().map(|_| (self.random.i32(0..2), self.random.i32(0..4))).collect();
        self.groups = (0..2)
            .map(|colour| (0..choices.len()).filter(|rank| choices[*rank].0 == colour).collect())
            .collect();
        self.groups.retain(|group| !group.is_empty());
        self.groups.iter_mut().for_each(|group| group.sort_by_key(|rank| choices[*rank].1));
        for (rank, (peer, tag)) in choices.into_iter().enumerate() {
            self.push(rank, Op { name: "split", which: 20 * self.splits, peer, tag, ..Op::default() });
        }
    }

    fn collective(&mut self, which: i32, group: &[usize]) {
        let (name, peer) =
            (self.pick(&["barrier", "allreduce", "reduce", "bcast"]), self.random.i32(0..group.len() as i32));
        group.iter().for_each(|rank| self.push(*rank, Op { name, which, peer, ..Op::default() }));
    }

    /// Blocking sends down a line of ranks, where a sender that waits for its receiver cannot deadlock.
    fn chain(&mut self, which: i32, group: &[usize], tag: i32) {
        for (member, &rank) in (0..).zip(group) {
            let (name, words) = (self.pick(&["send", "send", "ssend"]), self.pick(&[1, LARGE]));
            let send = Op { name, which, peer: member + 1, tag, words, slot: 0 };
            let peer = if self.features.timed && self.random.bool() { ANY } else { member - 1 };
            let receive = Op { name: "recv", which, peer, tag, ..Op::default() };
            let mut ops = [(member > 0).then_some(receive), (send.peer < group.len() as i32).then_some(send)];
            self.random.shuffle(&mut ops);
            ops.into_iter().flatten().for_each(|op| self.push(rank, op));
        }
    }

    /// A send that returns before its receive is posted, in a phase that has these cancels.
    fn prompt_send(&mut self, cancels: Cancels) -> Op {
        let Features { timed, rendezvous, .. } = self.features;
        let may_wait = matches!(cancels, Cancels::None | Cancels::All);
        let may_be_large = may_wait || (cancels == Cancels::Overtaken && !rendezvous);
        let words = if may_be_large { self.pick(&[1, 1, LARGE]) } else { 1 };
        let is_buffered = timed && !(rendezvous && words == LARGE);
        let name = match self.pick(&["send", "isend", "issend"]) {
            "send" if !is_buffered => "isend",
            "issend" if !may_wait => "isend",
            name => name,
        };
        Op { name, words, ..Op::default() }
    }

    /// Messages with two tags and two sizes, so that small ones overtake large ones.
    fn exchange(&mut self, which: i32, group: &[usize], tag: i32) {
        let cancels = self.pick(&[Cancels::None, self.features.cancels]);
        let mut incoming = vec![vec![]; group.len()];
        for (member, &rank) in (0..).zip(group) {
            for _ in 0..self.random.u32(0..5) {
                // One in every eight is popular.
                let popular = member as usize / 8 * 8;
                let to = if self.random.bool() { popular } else { self.random.usize(..group.len()) };
                if incoming[to].len() < 10 {
                    let (send, tag) = (self.prompt_send(cancels), tag + self.random.i32(0..2));
                    self.push(rank, Op { which, peer: to as i32, tag, ..send });
                    incoming[to].push((member, tag));
                }
            }
        }
        // A receive for any tag could take a message of the next phase, unless a barrier follows.
        let any_tag = self.random.bool();
        for (&rank, incoming) in group.iter().zip(incoming) {
            let (patterns, interchangeable) = self.patterns(incoming, tag, any_tag);
            let with_cancels = match cancels {
                Cancels::None => false,
                Cancels::Named => patterns.iter().all(|(peer, _)| *peer != ANY),
                _ => interchangeable,
            };
            self.receive_all(rank, which, patterns, with_cancels);
        }
        if any_tag {
            group.iter().for_each(|rank| self.push(*rank, Op { name: "barrier", which, ..Op::default() }));
        }
    }

    /// The source and tag of a receive for each message, and whether they would serve in any order.
    fn patterns(
        &mut self,
        mut messages: Vec<(i32, i32)>,
        first_tag: i32,
        any_tag: bool,
    ) -> (Vec<(i32, i32)>, bool) {
        self.random.shuffle(&mut messages);
        let timed = self.features.timed;
        let (any_source, mixed) = (timed && self.random.bool(), timed && self.random.bool());
        if mixed {
            // Wildcards for the first tag go first, and hold back the receives after them.
            messages.sort_by_key(|(_, tag)| *tag);
        }
        let widened = messages.into_iter().map(|(peer, tag)| match mixed && tag == first_tag {
            true => (ANY, tag),
            false => (if any_source { ANY } else { peer }, if any_tag { ANY } else { tag }),
        });
        (widened.collect(), !(mixed && any_tag))
    }

    fn receive_all(&mut self, rank: usize, which: i32, patterns: Vec<(i32, i32)>, with_cancels: bool) {
        let timed = self.features.timed;
        let mut cancellable = Vec::new();
        for (peer, tag) in patterns {
            let name = self.pick(&["recv", "irecv", "irecv"]);
            let receive = Op { name, which, peer, tag, words: 0, slot: self.open[rank] };
            if timed && self.random.u32(0..3) == 0 {
                let name = self.pick(&["probe", "iprobe", "spin", "timeout"]);
                let slot = self.pick(&[60, 4500, 15000]);
                self.push(rank, Op { name, slot, ..receive });
            }
            self.push(rank, receive);
            cancellable.extend((with_cancels && name == "irecv").then_some(receive));
            while !cancellable.is_empty() && self.random.u32(0..3) == 0 {
                let receive = cancellable.swap_remove(self.random.usize(..cancellable.len()));
                self.push(rank, Op { name: "cancel", ..receive });
            }
        }
        let name = self.pick(
            &["waitall", "waitany", "waitsome", "testany", "testsome", "testall"]
                [..if timed { 6 } else { 1 }],
        );
        self.push(rank, Op { name, ..Op::default() });
        self.open[rank] = 0;
    }
}
