//! The first member of a file's group keeps the shared pointer and makes all accesses in atomic mode.
//! Its instance answers for it in virtual-time order, so no result depends on the host's timing.

use serde::{Deserialize, Serialize};
use throng_mpi_types::{CommId, FileId, MpiResult, Status};

use super::File;
use super::host::checked_offset;
use super::view::Tiling;
use crate::cx::Cx;
use crate::p2p::request::RequestSlot;
use crate::p2p::request::Work;
use crate::p2p::service::{Service, ServiceMessage};
use crate::sched::WorldRank;
use crate::sim::Sim;

#[derive(Clone, Copy, Default)]
pub struct Arbiter {
    pub world_rank: WorldRank,
    /// Its own handle on the file.
    pub slot: u32,
}

/// Each is answered by a number and, for a read, the data.
#[derive(Serialize, Deserialize)]
pub enum Question {
    /// Moves the shared pointer by so many elementary types, and asks where it was.
    Advance(u64),
    Size,
    Read {
        tiling: Tiling,
        position: u64,
        len: u64,
    },
    /// The data follows the question.
    Write {
        tiling: Tiling,
        position: u64,
    },
}

type Answer = (u64, Vec<u8>);

impl File {
    pub(super) fn answer(&mut self, question: Question, data: &[u8]) -> MpiResult<Answer> {
        let number = match question {
            Question::Advance(etypes) => {
                let next = checked_offset((self.shared_pointer as i64).checked_add_unsigned(etypes))?;
                std::mem::replace(&mut self.shared_pointer, next)
            }
            Question::Size => self.host.size()?,
            Question::Write { tiling, position } => tiling.write(&self.host, position, data).map(|()| 0)?,
            Question::Read { tiling, position, len } => {
                let mut found = vec![0; len as usize];
                let len = tiling.read(&self.host, position, &mut found)?;
                found.truncate(len);
                return Ok((len as u64, found));
            }
        };
        Ok((number, Vec::new()))
    }
}

fn encode(head: &impl Serialize, data: &[u8]) -> Vec<u8> {
    let mut bytes = postcard::to_stdvec(head).expect("a question or an answer serialises");
    bytes.extend_from_slice(data);
    bytes
}

fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> (T, &'a [u8]) {
    postcard::take_from_bytes(bytes).expect("instances run one program")
}

impl Cx {
    /// Outside atomic mode, the running rank answers for itself.
    pub fn ask_if_atomic(&mut self, id: FileId, question: Question, data: &[u8]) -> MpiResult<Answer> {
        let file = self.file(id)?;
        if !file.atomic {
            return file.answer(question, data);
        }
        let file = file.clone();
        self.ask_arbiter(&file, question, data)
    }

    /// Waits for a message to the arbiter and one back.
    pub fn ask_arbiter(&mut self, file: &File, question: Question, data: &[u8]) -> MpiResult<Answer> {
        let Arbiter { world_rank: to, slot } = file.arbiter;
        if self.objects.comm(file.comm)?.0.local.size() == 1 {
            return self.file(FileId::User(slot))?.answer(question, data);
        }
        let request = self.new_request(CommId::Null, Work::Report(Status::EMPTY));
        let from = self.world_rank();
        let time = self.service_arrival(from, to, data.len() as u64, self.now());
        let payload = encode(&(request, slot, question), data);
        self.send_service(ServiceMessage { service: Service::FileQuestion, from, to, time, payload });
        self.wait(request)?;
        let answer = self.files.answers.remove(&request).expect("the answer completed the request");
        let ((_, number), data): ((RequestSlot, MpiResult<u64>), _) = decode(&answer);
        Ok((number?, data.to_vec()))
    }
}

impl Sim {
    pub(crate) fn serve_file_question(&mut self, message: &ServiceMessage) {
        let ((request, slot, question), data): ((RequestSlot, u32, Question), _) = decode(&message.payload);
        let (number, data) = match self.file(FileId::User(slot)).and_then(|file| file.answer(question, data))
        {
            Ok((number, data)) => (Ok(number), data),
            Err(error) => (Err(error), Vec::new()),
        };
        let (from, to) = (message.to, message.from);
        let time = self.service_arrival(from, to, data.len() as u64, message.time);
        let payload = encode(&(request, number), &data);
        self.send_service(ServiceMessage { service: Service::FileAnswer, from, to, time, payload });
    }

    pub(crate) fn serve_file_answer(&mut self, message: ServiceMessage) {
        let (request, _) = decode(&message.payload);
        self.files.answers.insert(request, message.payload);
        self.complete_request(request, message.time);
    }
}
