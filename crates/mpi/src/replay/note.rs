//! Collects the words of a call that has just returned.

use throng_mpi_types::{
    CommId, DatatypeId, ErrorClass, ErrorCode, GroupId, MpiResult, Peer, Ptr, RequestId, Status,
};
use throng_recording::Course;
use throng_recording::words::{Word, push_array};

use super::arguments::{Handle, Number};
use crate::cx::Cx;
use crate::runtime::recording::OpenCall;

pub struct Note<'a> {
    cx: &'a mut Cx,
    words: Vec<Word>,
    course: Course,
    accesses_window: bool,
}

/// Which of the requests that a wait or a test was given are done.
pub enum Done {
    All,
    AtIndex(Ptr<Option<i32>>),
    AtIndices(Ptr<Option<i32>>, Ptr<i32>),
}

/// The requests before the call changes them. A bad argument is the call's to report.
pub fn snapshot(requests: Ptr<RequestId>, count: i32) -> Vec<RequestId> {
    requests.to_vec(count.max(0) as usize).unwrap_or_default()
}

impl Cx {
    #[inline(never)]
    pub(super) fn close_replayed(
        &mut self,
        call: OpenCall,
        result: &MpiResult<()>,
        fill: impl FnOnce(&mut Note) -> MpiResult<()>,
    ) {
        // A message that was too long has been received all the same.
        let happened = result.as_ref().err().is_none_or(|error| {
            matches!(error.code(), ErrorCode::Class(ErrorClass::Truncate | ErrorClass::InStatus))
        });
        let words = std::mem::take(&mut self.transcript().words);
        let mut note = Note { cx: self, words, course: Course::Replayed, accesses_window: false };
        let is_whole = happened && fill(&mut note).is_ok();
        let Note { mut words, course, .. } = note;
        self.close_call(call, if is_whole { course } else { Course::Fixed }, &words);
        words.clear();
        self.transcript().words = words;
    }
}

impl Note<'_> {
    pub fn word(&mut self, word: Word) {
        self.words.push(word);
    }

    pub fn number(&mut self, value: impl Number) {
        self.word(Word::Number(value.code()));
    }

    pub fn numbers(&mut self, values: Vec<impl Number>) {
        push_array(&mut self.words, values.into_iter().map(Number::code));
    }

    pub fn polls(&mut self) {
        self.course = Course::Seen;
    }

    pub fn found_nothing(&mut self) {
        self.course = Course::FoundNothing;
    }

    pub fn races(&mut self) {
        self.course = Course::Chosen;
    }

    pub fn accesses_window(&mut self) {
        self.accesses_window = true;
    }

    fn size(&self, count: i64, datatype: DatatypeId) -> MpiResult<i64> {
        if count == 0 {
            return Ok(0);
        }
        Ok(count.saturating_mul(self.cx.objects.types.get(self.cx.current, datatype)?.size() as i64))
    }

    pub fn bytes(&mut self, count: i64, datatype: DatatypeId) -> MpiResult<()> {
        let bytes = self.size(count, datatype)?;
        self.word(if self.accesses_window { Word::Access(bytes) } else { Word::Number(bytes) });
        Ok(())
    }

    pub fn bytes_each(
        &mut self,
        counts: Ptr<i64>,
        length: usize,
        datatype: impl Fn(usize) -> MpiResult<DatatypeId>,
    ) -> MpiResult<()> {
        let each = (0..length).map(|at| self.size(counts.at(at)?, datatype(at).unwrap_or_default()));
        each.collect::<MpiResult<Vec<_>>>().map(|each| self.numbers(each))
    }

    pub fn is_root(&mut self, comm: CommId, root: Peer) -> MpiResult<bool> {
        let (shared, rank) = self.cx.objects.comm(comm)?;
        Ok(root == if shared.remote.is_some() { Peer::Root } else { Peer::Rank(rank as i32) })
    }

    pub fn peers(&mut self, comm: CommId) -> MpiResult<usize> {
        Ok(self.cx.objects.comm(comm)?.0.peers().size() as usize)
    }

    pub fn members(&mut self, comm: CommId) -> MpiResult<usize> {
        Ok(self.cx.objects.comm(comm)?.0.local.size() as usize)
    }

    /// How many neighbours the rank hears from, and sends to.
    pub fn degrees(&mut self, comm: CommId) -> MpiResult<(usize, usize)> {
        let rank = self.cx.objects.comm(comm)?.1;
        let (sources, destinations) =
            self.cx.objects.topology(comm)?.map(|it| it.links(rank)).unwrap_or_default();
        Ok((sources.len(), destinations.len()))
    }

    pub fn source(&mut self, source: Peer, status: Ptr<Status>) -> MpiResult<()> {
        self.word(if source == Peer::Any {
            Word::Matched(status.get()?.source.code())
        } else {
            Word::Number(source.code())
        });
        Ok(())
    }

    pub fn open_source(&mut self, source: Peer) {
        self.word(if source == Peer::Any { Word::AnySource } else { Word::Number(source.code()) });
    }

    pub fn colour(&mut self, made: CommId) -> MpiResult<()> {
        let first = match made {
            CommId::Null => None,
            _ => Some(self.cx.objects.comm(made)?.0.participants.group.bounds().0 as i32),
        };
        self.races();
        self.number(first);
        Ok(())
    }

    pub fn group(&mut self, id: GroupId) -> MpiResult<()> {
        let group = self.cx.objects.group(id)?;
        match (group.as_strided(), i64::from(group.size())) {
            // As `push_array` would put it, without a step for each member.
            (Some((first, stride)), size @ 2..) => {
                self.words.extend([size, first.into(), 1, stride, size - 1].map(Word::Number));
            }
            _ => push_array(&mut self.words, group.iter().map(|rank| rank.0.into())),
        }
        Ok(())
    }

    pub fn uses_each(&mut self, requests: &[RequestId]) {
        self.words.extend(requests.iter().map(|request| Word::Uses(request.key())).chain([Word::End]));
    }

    pub fn completed(
        &mut self,
        given: &[RequestId],
        flag: bool,
        done: Done,
        statuses: Ptr<Status>,
        kept: bool,
    ) -> MpiResult<()> {
        let positions: Vec<i32> = match done {
            _ if !flag => Vec::new(),
            Done::All => (0..given.len() as i32).collect(),
            Done::AtIndex(index) => index.get()?.into_iter().collect(),
            Done::AtIndices(count, indices) => indices.to_vec(count.get()?.unwrap_or(0) as usize)?,
        };
        for (nth, at) in positions.into_iter().enumerate() {
            if let Some(request @ RequestId::User(_)) = given.get(at as usize) {
                let Status { source, cancelled, .. } = statuses.at(nth)?;
                self.word(Word::Completes { request: request.key(), source: source.code(), cancelled, kept });
            }
        }
        let had_a_choice =
            !matches!(done, Done::All) && given.iter().filter(|it| **it != RequestId::Null).count() > 1;
        self.course = match self.course {
            Course::Seen if self.words.is_empty() => Course::FoundNothing,
            Course::Seen if kept => Course::Seen,
            Course::Seen => Course::Found,
            _ if had_a_choice => Course::Chosen,
            course => course,
        };
        self.word(Word::End);
        Ok(())
    }
}
